package xsd

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"
)

// classes are the escapes that mean something else in XML Schema than in Go, as the inside of a Go class.
var classes = map[byte]string{
	'd': `\p{Nd}`,
	'D': `\P{Nd}`,
	's': `\t\n\r\x20`,
	'S': `\x00-\x08\x0b\x0c\x0e-\x1f\x21-\x{10ffff}`,
	'w': `\p{L}\p{M}\p{N}\p{S}`,
	'W': `\p{P}\p{Z}\p{C}`,
}

// CompilePattern compiles a regular expression of XPath's matches function, which XACML 1.0 refers to.
// What Go lacks is refused, and never read as something else. Matching takes linear time.
func CompilePattern(pattern string) (*regexp.Regexp, error) {
	var out strings.Builder
	inClass := false
	for i := 0; i < len(pattern); i++ {
		switch c := pattern[i]; {
		case c == '\\' && i+1 < len(pattern):
			i++
			class, differs := classes[pattern[i]]
			switch {
			case !differs:
				out.WriteString(pattern[i-1 : i+1])
			case inClass:
				out.WriteString(class)
			default:
				out.WriteString("[" + class + "]")
			}
		case c == '[' && inClass:
			return nil, errors.New(`not a supported regular expression: a class within a class (write \[ for a bracket)`)
		case c == '.' && !inClass:
			out.WriteString(`[^\n\r]`)
		default:
			inClass = c == '[' || inClass && c != ']'
			out.WriteByte(c)
		}
	}
	compiled, err := regexp.Compile(out.String())
	if cause, ok := errors.AsType[*syntax.Error](err); ok {
		return nil, fmt.Errorf("not a supported regular expression: %s", cause.Code)
	}
	return compiled, err
}
