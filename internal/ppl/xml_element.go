package ppl

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/xmltext"
)

const (
	namespace = "http://www.primelife.eu/ppl"
	deepest   = 200
)

type element struct {
	xml.StartElement
	line     int
	text     []byte
	children []*element
}

// parseXML returns the root, or nil after a mistake.
func (r *reading) parseXML(data []byte) *element {
	text, ok := xmltext.Decode(r.doc.File, data, &r.problems)
	if !ok {
		return nil
	}
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.CharsetReader = func(_ string, in io.Reader) (io.Reader, error) { return in, nil }
	open := []*element{{}}
	for len(open) <= deepest {
		line, _ := decoder.InputPos()
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return r.root(open[0])
		} else if err != nil {
			line, _ = decoder.InputPos()
			r.fail(line, "not well-formed XML: %s", syntaxCause(err))
			return nil
		}
		switch parent := open[len(open)-1]; token := token.(type) {
		case xml.StartElement:
			e := &element{StartElement: token.Copy(), line: line}
			parent.children, open = append(parent.children, e), append(open, e)
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.CharData:
			parent.text = append(parent.text, token...)
		}
	}
	r.fail(open[deepest].line, "elements are nested more than %d deep", deepest)
	return nil
}

func syntaxCause(err error) string {
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		return strings.ToValidUTF8(syntax.Msg, "?")
	}
	return err.Error()
}

func (r *reading) root(file *element) *element {
	switch {
	case len(file.children) == 0:
		r.fail(0, "has no XML element")
	case len(file.children) > 1:
		r.fail(file.children[1].line, "a second document starts here; put both inside one <Policy>")
	case strings.Trim(string(file.text), " \t\n\x00\x1a") != "":
		r.fail(0, "has text outside its XML element")
	default:
		return file.children[0]
	}
	return nil
}

// ours reports whether the element is in one of PPL's namespaces, whose letter case varies in the wild, or in none.
func (e *element) ours() bool {
	space := strings.ToLower(e.Name.Space) + "/"
	return space == "/" || strings.HasPrefix(space, namespace+"/")
}

func (e *element) attribute(name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name && a.Name.Space != "xmlns" {
			return strings.TrimSpace(a.Value)
		}
	}
	return ""
}

// known returns the children, and refuses text and any child that has not one of the names.
func (r *reading) known(e *element, names ...string) (children []*element) {
	r.refuseText(e)
	for _, c := range e.children {
		switch {
		case !c.ours():
			r.refuseForeign(c, e)
		case !slices.Contains(names, c.Name.Local):
			r.fail(c.line, "unknown element <%s> in <%s>%s", c.Name.Local, e.Name.Local, problem.Suggest(c.Name.Local, names))
		default:
			children = append(children, c)
		}
	}
	return children
}

func (r *reading) refuseText(e *element) {
	if len(bytes.TrimSpace(e.text)) > 0 {
		r.fail(e.line, "<%s> holds text, which has no meaning there", e.Name.Local)
	}
}

func (r *reading) refuseForeign(c, e *element) {
	r.fail(c.line, "<%s> is in the namespace %.80q, not in PPL's (%s), so its meaning in <%s> is unknown",
		c.Name.Local, c.Name.Space, namespace, e.Name.Local)
}

// once refuses a second child of the same name, but for those that may repeat.
func (r *reading) once(children []*element, repeatable ...string) []*element {
	first := map[string]int{}
	for _, c := range children {
		if line, ok := first[c.Name.Local]; ok && !slices.Contains(repeatable, c.Name.Local) {
			r.fail(c.line, "<%s> is given twice, first on line %d; keep one", c.Name.Local, line)
		}
		first[c.Name.Local] = c.line
	}
	return children
}

// value returns the text of an element that has no children.
func (r *reading) value(e *element) string {
	if len(e.children) > 0 {
		r.fail(e.children[0].line, "unknown element <%s> in <%s>, which holds only text", e.children[0].Name.Local, e.Name.Local)
	}
	return r.name(e.line, "<"+e.Name.Local+">", strings.TrimSpace(string(e.text)))
}
