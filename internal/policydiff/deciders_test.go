package policydiff_test

import (
	"fmt"
	"testing"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/policydiff"
)

func TestARuleIsRuledOutOnlyIfNoValueMakesItDecide(t *testing.T) {
	t.Parallel()
	request := engine.Request{UserCategory: "sales", DataCategory: "email", Purpose: "service", Action: "read"}
	for _, c := range []struct {
		first, second  string
		decides, holds bool
	}{
		{"P.Age > 13", "P.Age > 18", false, true},
		{"P.Age > 18", "P.Age > 13", true, true},
		{"P.OptIn", "P.Age > 10 and P.Age < 5", false, false},
		{"P.OptIn", "P.Age > 10 and P.Age < 12", true, true},
		{"P.Age > 13 or P.Age <= 13", "true", false, true},
		{"P.Age * 2 > 26", "P.Age * 4 > 50", true, true},
	} {
		const rule = "- {id: %s, allow: read, users: sales, data: email, purposes: service, if: %q}\n"
		policy := load(t, vocabulary, "rules:\n"+fmt.Sprintf(rule, "first", c.first)+fmt.Sprintf(rule, "second", c.second))
		d, second := policydiff.NewDeciders(policy), policy.Rules()[1]
		if decides, holds := d.Decides(second, request), d.Holds(second, request); decides != c.decides || holds != c.holds {
			t.Errorf("%s after %s: decides %v, holds %v", c.second, c.first, decides, holds)
		}
	}
}
