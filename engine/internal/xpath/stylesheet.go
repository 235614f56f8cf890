package xpath

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/xsd"
)

// stylesheet is what counts of a condition in E-P3P's form.
type stylesheet struct {
	tests      []string // all must hold
	strips     bool     // a value that is all white space is empty
	containers []string // nil if it does not say which it evaluates

	matchesDocument bool // its paths begin above XmlADI
}

type element struct {
	XMLName    xml.Name
	Attributes []xml.Attr `xml:",any,attr"`
	Children   []element  `xml:",any"`
	Text       string     `xml:",chardata"`
}

const (
	xsltNS = "http://www.w3.org/1999/XSL/Transform"
	shape  = `a stylesheet must be one xsl:template that matches "/XmlADI", with one xsl:if around <TRUE/>`
)

// name takes the prefix xsl as declared, since the paper's example does.
func (e element) name() string {
	if e.XMLName.Space == xsltNS || e.XMLName.Space == "xsl" {
		return "xsl:" + e.XMLName.Local
	}
	return e.XMLName.Local
}

func (e element) get(name string) string {
	for _, a := range e.Attributes {
		if a.Name == (xml.Name{Local: name}) {
			return xsd.Trim(a.Value)
		}
	}
	return ""
}

// oneLine does what XML does to the value of an attribute, and Go's decoder does not.
var oneLine = strings.NewReplacer("\r\n", " ", "\r", " ", "\n", " ", "\t", " ")

func readStylesheet(text string) (s stylesheet, err error) {
	top, err := readElement(text)
	if err != nil {
		return s, fmt.Errorf("the stylesheet is not well-formed XML: %w", err)
	}
	if top.name() == "condition" {
		if top, err = s.unwrap(top); err != nil {
			return s, err
		}
	}
	if top.name() != "xsl:stylesheet" && top.name() != "xsl:transform" {
		return s, unsupported(top)
	}
	if version := top.get("version"); version != "" && version != "1.0" {
		return s, fmt.Errorf("the stylesheet's version is %.20q, and only the rules of 1.0 are supported", version)
	}
	for _, child := range top.Children {
		switch match := child.get("match"); {
		case child.name() == "xsl:output" && (child.get("method") == "" || child.get("method") == "xml"):
		case child.name() == "xsl:strip-space" && child.get("elements") == "*":
			s.strips = true
		case child.name() == "xsl:template" && s.tests == nil && slices.Contains([]string{"/", "/" + root, root}, match) && child.get("mode") == "":
			s.matchesDocument = match == "/"
			if s.tests, err = testsOf(child); err != nil {
				return s, err
			}
		default:
			return s, unsupported(child)
		}
	}
	if s.tests == nil {
		return s, errors.New(shape)
	}
	return s, nil
}

// unclosed matches an evaluates-container as the paper prints it, with no end.
var unclosed = regexp.MustCompile(`(<evaluates-container\s[^<>]*["'])\s*>`)

func readElement(text string) (top element, err error) {
	if !strings.Contains(text, "</evaluates-container") {
		text = unclosed.ReplaceAllString(text, "$1/>")
	}
	decoder := xml.NewDecoder(strings.NewReader(oneLine.Replace(xsd.Trim(text))))
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil } // the policy's file has been decoded
	if err = decoder.Decode(&top); err == nil {
		if err = decoder.Decode(new(element)); err == nil {
			return top, errors.New("it has a second root element")
		} else if errors.Is(err, io.EOF) {
			return top, nil
		}
	}
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		err = errors.New(syntax.Msg) // its line means nothing here
	}
	return top, err
}

// unwrap takes the stylesheet out of a condition element.
func (s *stylesheet) unwrap(condition element) (element, error) {
	var rest []element
	for _, child := range condition.Children {
		if child.name() == "evaluates-container" && len(child.Children) == 0 {
			s.containers = append(s.containers, child.get("refid"))
		} else {
			rest = append(rest, child)
		}
	}
	if len(rest) != 1 {
		return element{}, errors.New("a condition element must hold one xsl:stylesheet, after any evaluates-container")
	}
	return rest[0], nil
}

// testsOf returns the tests of the xsl:if elements around a template's <TRUE/>.
func testsOf(template element) (tests []string, err error) {
	for at := template; len(at.Children) == 1 && xsd.Trim(at.Text) == ""; {
		switch at = at.Children[0]; {
		case at.name() == "xsl:if" && at.get("test") != "":
			tests = append(tests, at.get("test"))
		case at.name() != "TRUE" || len(at.Children) > 0 || xsd.Trim(at.Text) != "" || len(tests) == 0:
			return nil, unsupported(at)
		default:
			return tests, nil
		}
	}
	return nil, errors.New(shape)
}

func unsupported(e element) error {
	return fmt.Errorf("this <%s> is not supported: %s", e.name(), shape)
}
