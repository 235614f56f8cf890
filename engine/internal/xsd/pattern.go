package xsd

import (
	"errors"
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

var (
	dotFlag         = regexp.MustCompile(`^\(\?[imU]*s`)
	errClassInRange = unsupported(`a class as the end of a range (write \- for a hyphen)`)
)

func unsupported(what string) error { return errors.New("not a supported regular expression: " + what) }

// CompilePattern compiles a regular expression of XPath's matches function, which XACML 1.0 refers to.
// What Go lacks is refused, and never read as something else. Matching takes linear time.
func CompilePattern(pattern string) (*regexp.Regexp, error) {
	var out strings.Builder
	inClass, first := false, 0 // first is where the members of the class start
	for i := 0; i < len(pattern); i++ {
		switch c := pattern[i]; {
		case c == '\\' && i+1 < len(pattern):
			i++
			class, differs := classes[pattern[i]]
			switch rest := pattern[i+1:]; {
			case pattern[i] == 'Q':
				return nil, unsupported(`\Q (put \ before each special character)`)
			case !differs:
				out.WriteString(pattern[i-1 : i+1])
			case !inClass:
				out.WriteString("[" + class + "]")
			case strings.HasPrefix(rest, "-") && !strings.HasPrefix(rest, "-]"):
				return nil, errClassInRange
			default:
				out.WriteString(class)
			}
		case !inClass && c == '.':
			out.WriteString(`[^\n\r]`)
		case !inClass && c == '(' && dotFlag.MatchString(pattern[i:]):
			return nil, unsupported(`the flag s (write [\s\S] for any character)`)
		case !inClass:
			if inClass, first = c == '[', i+1; strings.HasPrefix(pattern[first:], "^") {
				first++
			}
			out.WriteByte(c)
		case c == '[':
			return nil, unsupported(`a class within a class (write \[ for a bracket)`)
		case c == ']' && i == first:
			return nil, unsupported(`an empty class (write \] for a bracket)`)
		case c == '-' && i > first && i+2 < len(pattern) && pattern[i+1] == '\\' && classes[pattern[i+2]] != "":
			return nil, errClassInRange
		default:
			inClass = c != ']'
			out.WriteByte(c)
		}
	}
	compiled, err := regexp.Compile(out.String())
	if cause, ok := errors.AsType[*syntax.Error](err); ok {
		return nil, unsupported(cause.Code.String())
	}
	return compiled, err
}
