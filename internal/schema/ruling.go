// Package schema owns what pgepal keeps in the database: the pgepal schema, and the triggers on mapped tables
// that check new rows and record duties.
package schema

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const (
	// Setting tells the triggers the ruling. The proxy sets it for the transaction just before a statement
	// that writes, clears it before the next, and lets no client set it.
	Setting = "pgepal.ruling"
	// RowDenied is the SQLSTATE of a row that fails its check. The message is the Group, and nothing of the row.
	RowDenied = "EPAL1"
	// Row is the alias under which Check and When name the new row's columns.
	Row = `"pgepal row"`
)

// Write is what the ruling asks of one table that a statement writes.
type Write struct {
	Group mapping.Name
	Check string // SQL that must be true of every new or changed row; empty for none
	// Reached is the same for every stored row that is changed or deleted, where no filter has seen to it.
	Reached string
	Duties  []Duty
}

// Duty is an obligation of an allow rule that could apply to a write.
type Duty struct {
	Rule                 string
	Obligation           engine.Obligation
	Op                   mapping.Op
	Purposes, Categories []string // the categories of this table that the rule allowed
	When                 string   // SQL that is true if this rule allowed the row; empty for always
}

// instruction is what the trigger of one group reads from the setting.
type instruction struct {
	// SQL takes the row as $1. It gives NULL if the row is denied, and else one boolean for each condition.
	SQL  string  `json:"sql,omitempty"`
	Owed []Terms `json:"owed,omitempty"`
	// Reached takes the row as it was, and gives whether it may be changed or deleted.
	Reached string `json:"reached,omitempty"`
	// If has the number of the condition of each of Owed, or 0. It is left out if there is no condition.
	If []int `json:"if,omitempty"`
}

// Ruling returns the value of [Setting] for a statement, in ASCII. It is empty if the triggers have nothing to do.
//
// Its fields are parted by tabs, which JSON never holds. The first has each group's instruction by its tag, or is empty.
// Three more follow if all that some group owes is one plain duty: the group's tag, the delay in seconds, and the terms.
// One trigger then records that duty with one statement.
func Ruling(m *mapping.Mapping, writes []Write) string {
	merged := map[mapping.Name][]Write{}
	for _, w := range writes {
		merged[w.Group] = append(merged[w.Group], w)
	}
	instructions, plain := map[string]instruction{}, ""
	for _, w := range writes {
		group := tag(w.Group.String())
		in := instruct(m, merged[w.Group])
		delete(merged, w.Group)
		if plain == "" && len(in.Owed) == 1 && in.If == nil && in.Owed[0].plain() {
			plain = "\t" + group + "\t" + strconv.FormatFloat(in.Owed[0].After, 'f', -1, 64) + "\t" + encode(in.Owed[0])
			in.Owed = nil
		}
		if in.SQL != "" || in.Reached != "" || in.Owed != nil {
			instructions[group] = in
		}
	}
	if len(instructions) == 0 {
		return plain
	}
	return encode(instructions) + plain
}

func encode(value any) string {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		panic(err) // strings and finite numbers always encode
	}
	return ascii(strings.TrimSpace(text.String()))
}

func instruct(m *mapping.Mapping, writes []Write) (in instruction) {
	type conditional struct {
		Terms
		when string
	}
	var checks, reached, conditions []string
	var owed []conditional
	for _, w := range writes {
		if w.Check != "" && !slices.Contains(checks, w.Check) {
			checks = append(checks, w.Check)
		}
		if w.Reached != "" {
			reached = append(reached, w.Reached)
		}
		for _, d := range w.Duties {
			for _, terms := range Owed(m, w.Group, d) {
				owed = append(owed, conditional{terms, d.When})
				if d.Op != mapping.Insert && !terms.Bound() {
					// The rule may have allowed the row as it was, which the trigger cannot tell. In doubt
					// a notice is sent, but a row is erased only if the rule allows it as it is now.
					owed[len(owed)-1].when = ""
				}
			}
		}
	}
	// The trigger keeps the first plain deletion of a row, so that must be the earliest.
	slices.SortStableFunc(owed, func(a, b conditional) int { return cmp.Compare(a.After, b.After) })
	for _, o := range owed {
		number := 0
		if o.when != "" && !slices.Contains(checks, o.when) {
			if !slices.Contains(conditions, o.when) {
				conditions = append(conditions, o.when)
			}
			number = slices.Index(conditions, o.when) + 1
		}
		in.Owed, in.If = append(in.Owed, o.Terms), append(in.If, number)
	}
	if conditions == nil {
		in.If = nil
	}
	if checks != nil || conditions != nil {
		in.SQL = checkedSQL(checks, conditions)
	}
	if reached != nil {
		in.Reached = reachedSQL(reached)
	}
	return in
}

const ofRow = " FROM (SELECT ($1).*) AS " + Row

func checkedSQL(checks, conditions []string) string {
	result := "'{}'::pg_catalog.bool[]"
	if conditions != nil {
		result = "ARRAY[(" + strings.Join(conditions, "\n), (") + "\n)]"
	}
	if checks != nil {
		result = "CASE WHEN (" + strings.Join(checks, "\n) AND (") + "\n) THEN " + result + " END"
	}
	return "SELECT " + result + ofRow
}

func reachedSQL(conditions []string) string {
	return "SELECT ARRAY[true]" + ofRow + " WHERE " + strings.Join(conditions, " AND ")
}

// ascii escapes the rest of JSON text, so that the client's encoding cannot change it.
func ascii(text string) string {
	var out strings.Builder
	for _, c := range text {
		if c < utf8.RuneSelf {
			out.WriteRune(c)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, c) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String()
}

// tag stands for names of any length in the name of a function.
func tag(names ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(names, "\x00")))
	return hex.EncodeToString(sum[:8])
}
