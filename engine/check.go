package engine

import (
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
	"github.com/pgepal/pgepal/internal/problem"
)

// checker reports the mistakes in one file. Compiling goes on after a mistake, to find the others, and what it then
// builds is thrown away. A required name that is empty has been reported by the front end, and is passed over.
type checker struct {
	file     string
	problems *problem.List
	warnings []string
	compared int
}

// mostComparisons bounds the search for nearest names, which costs mistakes times names.
const mostComparisons = 2_000_000

func (c *checker) report(line int, format string, args ...any) {
	c.problems.Add(c.file, line, format, args...)
}

func (c *checker) unknown(line int, kind, id string, known iter.Seq[string]) {
	if id == "" {
		return
	}
	var candidates []string
	if c.compared < mostComparisons {
		candidates = slices.Collect(known)
		c.compared += len(candidates)
	}
	c.report(line, "unknown %s %q%s", kind, id, problem.Suggest(id, candidates))
}

var ncName = regexp.MustCompile(`^[\pL\p{Nl}_][\pL\pN\pM_.·-]*$`)

// define checks a definition, and reports whether it is the first of its id. lines holds those seen so far.
func (c *checker) define(kind string, d source.Described, lines map[string]int) bool {
	c.descriptions(d)
	if d.ID == "" {
		return false
	}
	if first, taken := lines[d.ID]; taken {
		c.report(d.Line, "%s %q is defined twice; the first is on line %d", kind, d.ID, first)
		return false
	}
	if !ncName.MatchString(d.ID) {
		c.report(d.Line, "%s %q is not a valid id: begin with a letter or _, and go on with letters, digits, -, _ and .", kind, d.ID)
	}
	lines[d.ID] = d.Line
	return true
}

func (c *checker) descriptions(d source.Described) {
	for _, list := range [][]source.Description{d.Short, d.Long} {
		seen := map[string]bool{}
		for _, text := range list {
			if seen[text.Language] {
				c.report(text.Line, "%q has a second description of this kind in the language %q", d.ID, text.Language)
			}
			seen[text.Language] = true
		}
	}
}

func (c *checker) information(kind string, info source.Information) {
	c.define(kind, info.Described, map[string]int{})
	v := info.Version
	c.optional(v.Line, "start-date", v.Start, DateTime)
	c.optional(v.Line, "end-date", v.End, DateTime)
	c.optional(v.Line, "last-modified", v.LastModified, DateTime)
	c.optional(v.Line, "test", v.Test, Boolean)
}

// optional reads a setting that may have been left out, and is then the zero value.
func (c *checker) optional(line int, name, text string, t Type) xsd.Value {
	v, err := types[t].parse(text)
	if err != nil && text != "" {
		c.report(line, "%s %q is %v", name, text, err)
	}
	return v
}

func (c *checker) typeNamed(line int, name string) (Type, bool) {
	var names []string
	for t := range types {
		if types[t].name == name {
			return Type(t), true
		}
		names = append(names, types[t].name)
	}
	if name != "" {
		c.report(line, "type %q is not one of %s%s", name, strings.Join(names, ", "), problem.DidYouMean(name, names))
	}
	return 0, false
}

func (c *checker) values(t Type, written []source.Value) []xsd.Value {
	values := make([]xsd.Value, len(written))
	for i, w := range written {
		var err error
		if values[i], err = types[t].parse(w.Text); err != nil {
			c.report(w.Line, "%.80q is %v", w.Text, err)
		}
		if t == String && w.Text != xsd.Trim(w.Text) {
			c.warnings = append(c.warnings, fmt.Sprintf("%s:%d: the white space around the string %.80q is part of it", c.file, w.Line, w.Text))
		}
		if t == Time && strings.HasPrefix(xsd.Trim(w.Text), "24:") {
			c.warnings = append(c.warnings, fmt.Sprintf("%s:%d: the time 24:00 is 00:00, when a day begins; for its end write 23:59:59", c.file, w.Line))
		}
	}
	return values
}
