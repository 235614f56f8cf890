// Package epalxml reads the XML form of EPAL 1.2. It checks the form only: what ids and values mean is left to
// the engine. An unknown element or attribute is a mistake, because a misspelt <condition> would widen a rule.
package epalxml

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/xsd"
	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/xmltext"
)

const (
	namespace      = "http://www.research.ibm.com/privacy/epal"
	functionPrefix = namespace + "#"
	typePrefix     = "http://www.w3.org/2001/XMLSchema#"

	deepestNesting = 10_000
)

type reader struct {
	file     string
	problems *problem.List
}

func (r *reader) report(line int, format string, args ...any) {
	r.problems.Add(r.file, line, format, args...)
}

type element struct {
	name       string
	line       int
	attributes []xml.Attr
	children   []*element
	text       string
}

// opened is an element whose end has not been read yet.
type opened struct {
	*element
	content int64 // where its content begins in the file
	chars   []byte
}

// root parses a file, and returns nil unless it is XML whose root element has the given name.
func (r *reader) root(data []byte, name string) *element {
	data, ok := xmltext.Decode(r.file, data, r.problems)
	if !ok {
		return nil
	}
	roots, ok := r.parse(data)
	switch {
	case !ok:
		return nil
	case len(roots) == 0:
		r.report(0, "holds no XML; it must be an <%s>", name)
		return nil
	case roots[0].name != name:
		r.report(roots[0].line, "this is an <%s>, where an <%s> is needed", roots[0].name, name)
		return nil
	case len(roots) > 1:
		r.report(roots[1].line, "<%s> comes after the end of <%s>", roots[1].name, name)
	}
	if version, given := roots[0].lookup("version"); given && version != "1.2" {
		r.report(roots[0].line, "EPAL version %q is not supported; only 1.2 is", version)
	}
	return roots[0]
}

// parse builds the tree. encoding/xml reads no DTD and resolves no entity but XML's own five.
func (r *reader) parse(data []byte) (roots []*element, ok bool) {
	d := xml.NewDecoder(bytes.NewReader(data))
	d.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	stack := []opened{{element: &element{}}}
	for {
		line, _ := d.InputPos()
		offset := d.InputOffset()
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			return stack[0].children, true
		}
		if err != nil {
			r.malformed(line, err)
			return nil, false
		}
		top := &stack[len(stack)-1]
		switch t := token.(type) {
		case xml.StartElement:
			if len(stack) > deepestNesting {
				r.report(line, "elements are nested more than %d deep", deepestNesting)
				return nil, false
			}
			if t.Name.Space != namespace && t.Name.Space != "" {
				r.report(line, "<%s> is in the namespace %q; EPAL's is %q", t.Name.Local, t.Name.Space, namespace)
				return nil, false
			}
			e := r.start(t, line)
			top.children = append(top.children, e)
			stack = append(stack, opened{element: e, content: d.InputOffset()})
		case xml.CharData:
			if len(stack) == 1 && xsd.Trim(string(t)) != "" {
				r.report(line, "not well-formed XML: text outside the root element")
				return nil, false
			}
			top.chars = append(top.chars, t...)
		case xml.EndElement:
			top.text = withoutLayout(top.chars, data[top.content:offset])
			stack = stack[:len(stack)-1]
		}
	}
}

func (r *reader) malformed(line int, err error) {
	cause := err.Error()
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		line, cause = syntax.Line, syntax.Msg
	}
	if strings.Contains(cause, "character entity") {
		cause += "; entities are never resolved, and & itself is written &amp;"
	}
	r.report(line, "not well-formed XML: %s", cause)
}

// start drops the attributes of other namespaces, such as xsi:schemaLocation.
func (r *reader) start(t xml.StartElement, line int) *element {
	e := &element{name: t.Name.Local, line: line, attributes: t.Attr[:0]}
	for _, a := range t.Attr {
		if a.Name.Space != "" && a.Name.Space != namespace || a.Name.Local == "xmlns" {
			continue
		}
		e.attributes = append(e.attributes, a)
	}
	return e
}

// withoutLayout removes the white space at either end of an element's text if it holds a line break, as a
// formatter's does. It goes by the raw content, so a line break written as &#10; or in CDATA is kept.
func withoutLayout(text, raw []byte) string {
	if lead := raw[:len(raw)-len(bytes.TrimLeft(raw, xsd.Space))]; slices.Contains(lead, '\n') {
		text = bytes.TrimPrefix(text, lead)
	}
	if trail := raw[len(bytes.TrimRight(raw, xsd.Space)):]; slices.Contains(trail, '\n') {
		text = bytes.TrimSuffix(text, trail)
	}
	return string(text)
}

func (e *element) lookup(attribute string) (string, bool) {
	for _, a := range e.attributes {
		if a.Name.Local == attribute {
			return xsd.Trim(a.Value), true
		}
	}
	return "", false
}

func (e *element) get(attribute string) string {
	value, _ := e.lookup(attribute)
	return value
}

// first returns the first child of a name, or an empty element.
func (e *element) first(name string) *element {
	for _, c := range e.children {
		if c.name == name {
			return c
		}
	}
	return &element{line: e.line}
}

// each reads the children of a name, in order.
func each[T any](e *element, name string, read func(*element) T) []T {
	var all []T
	for _, c := range e.children {
		if c.name == name {
			all = append(all, read(c))
		}
	}
	return all
}
