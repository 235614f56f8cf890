package enforce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/facts"
)

// paidSetting has the receipts of a portal while that is decided again, so that it spends once for each credential.
// No client can declare it, since no name has a NUL.
const paidSetting = "\x00paid"

func receipt(who facts.Asker, r engine.Requirement) string {
	return fmt.Sprintf("%s %q\n", who.Credential, r.ID)
}

func (s sight) hasPaid(who facts.Asker, r engine.Requirement) bool {
	return strings.Contains(s.settings.values[paidSetting], receipt(who, r))
}

// unaffordable returns a denial if the statements of one string need more uses than are left. None of them runs
// then, so none may spend.
func (c *Conn) unaffordable(all []*decision) *decision {
	needed := map[string]int{}
	for _, d := range all {
		if d.prepares() {
			continue
		}
		for _, r := range d.spends {
			needed[receipt(d.asker, r)]++
			n := needed[receipt(d.asker, r)]
			if n == 1 {
				continue
			}
			c.slow()
			// An error shows when the use is spent.
			if standing, _, err := c.ledger.standing(c.ctx, d.asker, n == 2); err == nil && standing.Spent[r.ID]+n > r.Uses {
				return d.denied(&denial{reason: byDefault, message: "the statements of this string need more uses of " + r.String() + " than the credential has left",
					hint: "Nothing was spent. Each statement takes one use: send fewer, or join them into one."})
			}
		}
	}
	return nil
}

// spending returns the uses that the given rules take, in one order for all.
func spending(rules []*engine.Rule) (spends []engine.Requirement) {
	for _, rule := range rules {
		for _, r := range rule.Requirements() {
			if r.Kind == facts.Spend && !slices.Contains(spends, r) {
				spends = append(spends, r)
			}
		}
	}
	slices.SortFunc(spends, func(a, b engine.Requirement) int { return cmp.Compare(a.ID, b.ID) })
	return spends
}

// spend takes the uses that a statement needs and writes its record, both or neither.
func (c *client) spend(d *decision) *Refusal {
	defer c.ledger.forget(d.asker)
	ctx, cancel := context.WithTimeout(c.ctx, databaseWithin)
	defer cancel()
	store, err := c.ledger.store()
	var unrecorded error
	if err == nil {
		err = store.Spend(ctx, d.asker.Credential, d.spends, func(spent map[string]int) error {
			paid := *d
			paid.spent = spent
			_, unrecorded = c.record(&paid)
			return unrecorded
		})
	}
	exhausted, is := errors.AsType[facts.ExhaustedError](err)
	switch {
	case err == nil:
		c.count(d)
		return nil
	case is:
		return c.deny(d.denied(&denial{reason: byDefault, message: "the credential has no use left of " + exhausted.String(), hint: c.remedy(d.sight, exhausted.Requirement)}))
	case unrecorded != nil:
		c.Log.Error("cannot record a statement", "error", unrecorded)
		return c.journalRefusal(unrecorded)
	}
	c.Log.Error("cannot count the use of a credential", "error", err)
	return c.deny(d.denied(&denial{reason: byError, message: fmt.Sprintf("a use of %s must be counted, and cannot be", d.spends[0]),
		hint: "It is counted in the pgepal schema, which `pgepal install` makes. The proxy's log has the cause."}))
}
