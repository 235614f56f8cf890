package policydiff

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
)

var headings = map[Kind]string{
	Vocabulary:  "The vocabulary changes",
	Allowed:     "Newly allowed",
	Denied:      "Newly denied",
	Obligations: "Obligations change",
	Ruling:      "Still not allowed, but with another ruling",
	Unproven:    "Not proven the same: no value that was tried shows these changes, but they could not be ruled out",
}

func summary(kind Kind, box [dimensions]namedTerms) string {
	verb := "asks to"
	switch kind {
	case Allowed:
		verb = "may now"
	case Denied:
		verb = "may no longer"
	default:
	}
	return fmt.Sprintf("%s %s %s %s for %s", box[byUser].words, verb, box[byAction].words, box[byData].words, box[byPurpose].words)
}

// Report puts changes in words, under a heading for each kind. Those with the same cases are told together.
func Report(changes []Change) string {
	var out strings.Builder
	for i, c := range changes {
		if i == 0 || c.Kind != changes[i-1].Kind {
			fmt.Fprintf(&out, "\n%s:\n", headings[c.Kind])
		}
		fmt.Fprintf(&out, "  %s\n", c.Summary)
		if cases := c.casesInWords(); i+1 == len(changes) || cases != changes[i+1].casesInWords() || c.Kind != changes[i+1].Kind {
			out.WriteString(cases)
		}
	}
	return strings.TrimPrefix(out.String(), "\n")
}

func (c Change) casesInWords() string {
	var out strings.Builder
	for _, one := range c.Cases {
		indent := "    "
		if one.When != "" {
			fmt.Fprintf(&out, "    if %s%s\n", one.When, one.Example.inWords())
			indent += "  "
		}
		if one.Old.Ruling == tooComplex {
			out.WriteString(indent + "the conditions are too many to compare\n")
			continue
		}
		fmt.Fprintf(&out, "%swas: %s\n%snow: %s\n", indent, one.Old, indent, one.New)
	}
	if c.MoreCases > 0 {
		fmt.Fprintf(&out, "    and %d more like these\n", c.MoreCases)
	}
	return out.String()
}

func (c Containers) inWords() string {
	var values []string
	for _, id := range slices.Sorted(maps.Keys(c)) {
		for _, name := range slices.Sorted(maps.Keys(c[id])) {
			values = append(values, id+"."+name+" = "+bagInWords(c[id][name]))
		}
	}
	if values == nil {
		return ""
	}
	return "; for example " + strings.Join(values, ", ")
}

// String puts the answer in words.
func (a Answer) String() string {
	text := a.Ruling + " by default"
	switch {
	case a.Ruling == undefined:
		return "not in the vocabulary"
	case a.Ruling == engine.Error.String() && a.Rule == "":
		return "error, by default or in the global condition"
	case a.Ruling == engine.Error.String():
		return "error in the condition of rule " + a.Rule
	case a.Rule != "":
		text = a.Ruling + " by rule " + a.Rule
	}
	if a.Obligations != nil {
		text += ", with " + strings.Join(a.Obligations, " and ")
	}
	return text
}
