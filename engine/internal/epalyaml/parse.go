package epalyaml

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/conf"
	"github.com/expr-lang/expr/file"
	"github.com/expr-lang/expr/parser"
)

const (
	nameForm   = `[\pL\p{Nl}_][\pL\pN\pM_.·-]*`
	timeForm   = `\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?`
	momentForm = `\d{4}-\d\d-\d\d(?:[T ]` + timeForm + `)?|` + timeForm
)

var (
	plainName = regexp.MustCompile(`^` + nameForm + `$`)
	unit      = regexp.MustCompile(`(?i)^(?:year|month|week|day|hour|minute|second)s?$`)

	// token cuts a condition into strings, moments, numbers, names and the rest.
	token = regexp.MustCompile(`(?s)("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|` + "`[^`]*`" + `)|(` + momentForm + `)|` +
		`(\.?\d(?:[eE][+-]|[\w.])*)|(` + nameForm + `)|[=!<>]=|=[<>]|<>|&&|\|\||/[/*]|\*\*|\S`)

	operatorWords = []string{"and", "or", "not", "in", "matches", "contains", "startsWith", "endsWith"}
	keywords      = append([]string{"true", "false"}, operatorWords...)
	signs         = strings.Fields("( ) [ ] , + - * / == != < <= > >= ! && ||")
)

// slips are what people write from habit, with what to write instead.
var slips = map[string]string{
	"=": "write == to compare", "<>": "write !=", "≠": "write !=", "=>": "write >=", "≥": "write >=", "=<": "write <=", "≤": "write <=",
	"&": "write and", "|": "write or", "{": "a list goes in square brackets", "–": "write a plain hyphen", "−": "write a plain hyphen",
	"“": straightQuotes, "”": straightQuotes, "„": straightQuotes, "‘": straightQuotes, "’": straightQuotes,
	`"`: unclosed, "'": unclosed, "`": unclosed, "//": comments, "/*": comments, "#": comments, "\u00a0": "replace this no-break space with a space",
	"is": absent, "null": absent, "nil": absent, "like": "write matches, contains, startsWith or endsWith",
	"yes": "write true, or put a text in quotes", "no": "write false, or put a text in quotes", "between": "write 13 <= Customer.Age <= 17",
	":": "write a time with two digits for the hour, like 09:00", ";": "join tests with and or or",
}

const (
	straightQuotes = `write straight quotes: "`
	unclosed       = `the quote is not closed (YAML cuts a line at " #", unless the whole condition is in quotes)`
	comments       = "a comment goes on a line of its own, after #"
	absent         = "compare with ==, and test for an absent value with size(Customer.Age) == 0"
)

// parsed is a condition's syntax tree. An EPAL id may hold hyphens and dots, or be a word that the parser reserves,
// so the parser is given a placeholder for each name.
type parsed struct {
	root  ast.Node
	names map[string]string // by placeholder
}

func (s *scope) parse(text string) (parsed, error) {
	p := parsed{names: map[string]string{}}
	var input strings.Builder
	var words []string // as the author wrote them
	var starts []int   // of each word in the input, in characters
	var negations negations
	length, afterOperand := 0, false
	for _, m := range token.FindAllStringSubmatchIndex(text, -1) {
		word := text[m[0]:m[1]]
		given, isOperand, isName := word, true, m[8] >= 0
		switch {
		case m[6] >= 0 && strings.Contains(word, ".."):
			return p, fmt.Errorf("%.80s is not understood; %s", word, slips["between"])
		case m[2] >= 0 || m[6] >= 0 || word == "true" || word == "false":
		case m[4] >= 0:
			given = strconv.Quote(word)
		case slices.Contains(signs, word) || slices.Contains(operatorWords, word) && !isCall(word, text[m[1]:], afterOperand):
			isOperand = word == ")" || word == "]"
		default:
			if err := s.checkWord(word, isName); err != nil {
				return p, err
			}
			given = "_" + strconv.Itoa(len(p.names))
			p.names[given] = word
		}
		before, after := negations.around(given, afterOperand)
		words, starts, afterOperand = append(words, word), append(starts, length+len(before)), isOperand
		given = before + given + after + " "
		length += len([]rune(given))
		input.WriteString(given)
	}
	if afterOperand {
		input.WriteString(negations.end())
	}
	tree, err := parser.ParseWithConfig(input.String(), &conf.Config{})
	if err != nil {
		return p, explainSyntax(err, words, starts)
	}
	p.root = tree.Node
	return p, nil
}

// negations makes "not" take a whole comparison, as it does in speech and in SQL, where the parser would give it
// only the first operand. It has the brackets that are open: true for one that it put in after a "not".
type negations []bool

// around returns the brackets to put before and after a word.
func (n *negations) around(word string, afterOperand bool) (before, after string) {
	if afterOperand && (logic[word] != "" || word == "," || word == ")" || word == "]") {
		before = n.end()
	}
	switch {
	case word == "not" && !afterOperand:
		*n, after = append(*n, true), " ("
	case word == "(" || word == "[":
		*n = append(*n, false)
	case (word == ")" || word == "]") && len(*n) > 0:
		*n = (*n)[:len(*n)-1]
	}
	return before, after
}

func (n *negations) end() string {
	open := len(*n)
	for len(*n) > 0 && (*n)[len(*n)-1] {
		*n = (*n)[:len(*n)-1]
	}
	return strings.Repeat(")", open-len(*n))
}

// isCall tells EPAL's and(a, b) from the operator.
func isCall(word, rest string, afterOperand bool) bool {
	return (word == "and" || word == "or") && !afterOperand && strings.HasPrefix(rest, "(")
}

func (s *scope) checkWord(word string, isName bool) error {
	if isName && (s.meanings(word) > 0 || slices.Contains(keywords, word)) {
		return nil
	}
	if hint := slips[strings.ToLower(word)]; hint != "" {
		return fmt.Errorf("%s is not understood; %s", word, hint)
	}
	if !isName {
		return fmt.Errorf("%q has no meaning in a condition", word)
	}
	if i := slices.IndexFunc(keywords, func(k string) bool { return strings.EqualFold(k, word) }); i >= 0 {
		return fmt.Errorf("write %s, not %s", keywords[i], word)
	}
	return nil
}

// explainSyntax words the parser's error, which speaks of tokens and placeholders.
func explainSyntax(err error, words []string, starts []int) error {
	cause, ok := errors.AsType[*file.Error](err)
	if !ok || len(words) == 0 {
		return err
	}
	i, exact := slices.BinarySearch(starts, cause.From)
	if !exact {
		i = max(i-1, 0)
	}
	switch message := cause.Message; {
	case strings.Contains(message, "escape"):
		return fmt.Errorf("in %.80s, write \\\\ for a backslash, or put the text between backquotes: `\\d+`", words[i])
	case strings.Contains(message, "not terminated"):
		return errors.New(`a text in quotes must end on its line; write \n for a line break`)
	case strings.Contains(message, "nesting"):
		return fmt.Errorf("it is nested more than %d deep", parser.MaxNesting)
	case strings.Contains(message, "literal") || strings.Contains(message, "number"):
		return errors.New("a number in it is too large or not well written; write it like 13, -2 or 0.5, without a unit, and a text in quotes")
	case strings.Contains(message, "EOF") || strings.Contains(message, "end of"):
		return fmt.Errorf("it stops short after %.80s; a value or a closing bracket is missing", words[len(words)-1])
	case i == 0:
		return fmt.Errorf("it cannot begin with %.80s", words[0])
	case words[i] == "," && i+1 < len(words) && isDigit(words[i-1][0]) && isDigit(words[i+1][0]):
		return errors.New(`a comma belongs only in a list or a function: write a number like 1000 or 0.5, and a list like [1, 2]`)
	case isDigit(words[i-1][0]) && unit.MatchString(words[i]):
		return fmt.Errorf("a number has no unit: leave out %s; %s", words[i], noSpans)
	case words[i] == ",":
		return errors.New(`a comma belongs only in a list or a function: write in ["a", "b"], and join tests with and or or`)
	}
	return fmt.Errorf("%.80s cannot follow %.80s; is a value, an operator or a bracket missing?", words[i], words[i-1])
}

func isDigit(c byte) bool { return c >= '0' && c <= '9' }
