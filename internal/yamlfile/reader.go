// Package yamlfile reads the YAML files that users write. It takes any usual encoding, keeps each value as it is
// written (no, 1.0 and 01 stay text), and reports every mistake with its line and the way out.
package yamlfile

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/internal/problem"
)

// mostProblems bounds the report on a file of the wrong kind, and the search for nearest names.
const mostProblems = 1000

// Reader takes values from the nodes of one file. It notes each mistake and goes on with the zero value.
// A nil node is a key that was left out: that is never a mistake here, only in Section.Require.
type Reader struct {
	File     string
	Problems *problem.List
	Redact   func(message string) string // optional

	reported int  // listed or not
	damaged  bool // some bytes were not UTF-8
}

// FailAt reports a mistake on a line, or with line 0 in the file as a whole.
func (r *Reader) FailAt(line int, format string, args ...any) {
	switch r.reported++; {
	case r.reported <= mostProblems:
		message := fmt.Sprintf(format, args...)
		if r.Redact != nil {
			message = r.Redact(message)
		}
		r.Problems.Add(r.File, line, "%s", message)
	case r.reported == mostProblems+1:
		r.Problems.Add(r.File, 0, "only the first %d mistakes are listed", mostProblems)
	}
}

// Fail reports a mistake in a node.
func (r *Reader) Fail(n *yaml.Node, format string, args ...any) { r.FailAt(n.Line, format, args...) }

// Full reports whether further mistakes would go unlisted, so that explaining them is wasted.
func (r *Reader) Full() bool { return r.reported > mostProblems }

// Unknown reports a name that is not among the valid ones.
func (r *Reader) Unknown(n *yaml.Node, what, name string, valid []string) {
	if r.Full() {
		return
	}
	ending := problem.Suggest(name, valid)
	if ending == "" {
		ending = "; there is none to choose from"
	}
	r.Fail(n, "unknown %s %q%s", what, name, ending)
}

// Text returns a single value without the white space around it. It is empty only for nil or after a mistake.
func (r *Reader) Text(n *yaml.Node, what string) string {
	if Is(n, yaml.ScalarNode) && strings.TrimSpace(Resolve(n).Value) == "" {
		r.Fail(n, noValue, what)
	}
	return strings.TrimSpace(r.Literal(n, what))
}

const noValue = "%s has no value; give it one, or remove it"

// Literal returns a single value exactly, even "".
func (r *Reader) Literal(n *yaml.Node, what string) string {
	switch {
	case n == nil:
	case IsNull(n) && strings.EqualFold(Resolve(n).Value, "null"):
		r.Fail(n, noValue+`; for the word itself, write "null" in quotes`, what)
	case IsNull(n):
		r.Fail(n, noValue, what)
	case !Is(n, yaml.ScalarNode):
		r.Fail(n, "%s must be a single value, not %s", what, Describe(n))
	case r.garbled(Resolve(n)):
		r.Fail(n, "%s holds a character that is not UTF-8; save the file as UTF-8", what)
	default:
		return Resolve(n).Value
	}
	return ""
}

func (r *Reader) garbled(n *yaml.Node) bool {
	return r.damaged && strings.ContainsRune(n.Value, utf8.RuneError)
}

// Choice returns one of the options, which are in lower case, or "".
func (r *Reader) Choice(n *yaml.Node, what string, options ...string) string {
	text := r.Text(n, what)
	if lower := strings.ToLower(text); text == "" || slices.Contains(options, lower) {
		return lower
	}
	r.Fail(n, "%s is one of %s, not %q%s", what, strings.Join(options, ", "), text, problem.DidYouMean(text, options))
	return ""
}

// Flag is false unless given. It takes YAML 1.1's words too, which many tools still write.
func (r *Reader) Flag(n *yaml.Node, what string) bool {
	text := r.Text(n, what)
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true
	case "false", "no", "off", "":
	default:
		r.Fail(n, "%s is true or false, not %q", what, text)
	}
	return false
}
