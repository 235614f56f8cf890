package cli

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/internal/journalfile"
	"github.com/pgepal/pgepal/internal/plaintext"
	"github.com/pgepal/pgepal/obligations"
)

// These bound the memory that groups take, whatever the journal's size.
const (
	mostGroups    = 5000
	mostExamples  = 3
	longestSample = 2000
)

var replayKinds = []string{
	enforce.NewlyDenied, enforce.NewlyAllowed, enforce.RowsChanged, enforce.MasksChanged, enforce.ObligationsChanged, enforce.Undetermined,
}

// replayGroup is the statements of one shape, login and purpose that change in one way. The words are those of the first.
type replayGroup struct {
	enforce.Difference
	Count      int64     `json:"count"`
	Login      string    `json:"login"`
	Purposes   []string  `json:"purposes"`
	Statement  string    `json:"statement"`
	First      time.Time `json:"first"`
	Last       time.Time `json:"last"`
	References []string  `json:"references"`
	// Overflow marks the group that takes all the rest of its kind once there are too many.
	Overflow bool `json:"overflow,omitempty"`
}

type replayKey struct{ kind, login, purposes, statement, rules, unless string }

type replayGroups struct {
	all   []*replayGroup
	byKey map[replayKey]*replayGroup
}

func sample(text string) string {
	if len(text) <= longestSample {
		return text
	}
	return strings.ToValidUTF8(text[:longestSample], "") + "…"
}

func (g *replayGroups) add(r *obligations.Record, d enforce.Difference) {
	key := replayKey{d.Kind, r.Login, strings.Join(r.Purposes, ","), sample(plaintext.OneLine(r.Statement)), strings.Join(d.Rules, ","), d.Unless}
	overflow := g.byKey[key] == nil && len(g.all) >= mostGroups
	if overflow {
		key = replayKey{kind: d.Kind}
	}
	group := g.byKey[key]
	if group == nil {
		group = &replayGroup{Difference: enforce.Difference{Kind: d.Kind, Rules: []string{}}, Purposes: []string{}, First: r.Time, Overflow: overflow}
		if !overflow {
			d.Before, d.After, d.Rules = sample(d.Before), sample(d.After), append([]string{}, d.Rules...)
			group.Difference, group.Login, group.Purposes, group.Statement = d, r.Login, r.Purposes, key.statement
		}
		if g.byKey == nil {
			g.byKey = map[replayKey]*replayGroup{}
		}
		g.byKey[key], g.all = group, append(g.all, group)
	}
	if group.Count, group.Last = group.Count+1, r.Time; len(group.References) < mostExamples {
		group.References = append(group.References, r.Reference)
	}
}

func (g *replayGroups) write(w io.Writer, asJSON bool, p palette) error {
	slices.SortStableFunc(g.all, func(a, b *replayGroup) int {
		return cmp.Or(slices.Index(replayKinds, a.Kind)-slices.Index(replayKinds, b.Kind), cmp.Compare(b.Count, a.Count))
	})
	totals := map[string]int64{}
	for _, group := range g.all {
		totals[group.Kind] += group.Count
	}
	for i, group := range g.all {
		if asJSON {
			object, err := journalfile.Marshal(group)
			if err != nil {
				return err
			}
			fmt.Fprintf(w, "%s\n", object)
			continue
		}
		if i == 0 || g.all[i-1].Kind != group.Kind {
			heading := strings.ToUpper(group.Kind[:1]) + strings.ReplaceAll(group.Kind[1:], "-", " ")
			fmt.Fprintf(w, "%s\n\n", p.bold(heading+": "+counted(totals[group.Kind], "statement", "statements")))
		}
		group.writeText(w)
	}
	return nil
}

func (group *replayGroup) writeText(w io.Writer) {
	title, who := group.Statement, group.Login+", for "+strings.Join(group.Purposes, ", ")
	if group.Overflow {
		title, who = "other statements; narrow the replay with --login, --table or --since to see them", ""
	}
	fmt.Fprintf(w, "  %d × %s\n", group.Count, inert(title))
	for _, part := range [][2]string{
		{"login", who}, {"before", group.Before}, {"after", group.After}, {"unless", group.Unless}, {"rules", strings.Join(group.Rules, ", ")},
		{"seen", group.First.UTC().Format(time.RFC3339) + " to " + group.Last.UTC().Format(time.RFC3339)}, {"references", strings.Join(group.References, ", ")},
	} {
		if part[1] != "" {
			fmt.Fprintf(w, "    %-11s %s\n", part[0], inert(part[1]))
		}
	}
	fmt.Fprintln(w)
}
