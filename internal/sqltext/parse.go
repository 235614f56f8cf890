package sqltext

import (
	"errors"
	"fmt"
	"sort"
	"strings"
	"unicode/utf8"

	pg "github.com/pganalyze/pg_query_go/v6"
	"github.com/pganalyze/pg_query_go/v6/parser"
	"google.golang.org/protobuf/proto"
)

// ParserVersion is the major version of PostgreSQL whose grammar the parser has.
const ParserVersion = 17

const (
	// maxDepth keeps the parser's recursion well inside a thread's stack.
	maxDepth = 5000
	// maxTokens bounds the parser's memory, which is a few hundred bytes a token.
	maxTokens = 1_000_000
	// maxWork bounds depth times size: the tree's encoder moves each byte once for every level above it.
	maxWork = 4 << 30
	// Statements of more than largeTokens take turns in the parser.
	largeTokens = 50_000
)

var largeParse = make(chan struct{}, 1)

// Dialect is what makes a server read the same bytes differently from the parser.
type Dialect struct {
	Escapes bool // standard_conforming_strings = off
	Server  int  // major version; 0 is the parser's
}

// keywordSince has the keywords that change a statement's meaning on a server that does not know them.
var keywordSince = map[string]int{
	"system_user": 16, "json_array": 16, "json_arrayagg": 16, "json_object": 16, "json_objectagg": 16,
	"json": 17, "json_exists": 17, "json_query": 17, "json_scalar": 17, "json_serialize": 17,
	"json_table": 17, "json_value": 17, "merge_action": 17,
}

// Error is a statement that PostgreSQL would reject too, or one past a limit (class 54).
type Error struct {
	Code    string // SQLSTATE
	Message string
	Offset  int // in bytes; -1 for none
	// Deferred is true where the server would find it only on executing the statement, and not at Parse.
	Deferred bool
}

func (e *Error) Error() string { return e.Message }

// IsLimit reports whether the statement was too large or too deep.
func (e *Error) IsLimit() bool { return strings.HasPrefix(e.Code, "54") }

// Tree is a parsed text. The locations in its nodes go through Offset.
type Tree struct {
	Text       string
	Dialect    Dialect
	Statements []*pg.RawStmt
	shifts     []shift
}

// shift says that from the parser's offset `from` on, the client's text is `by` bytes further.
type shift struct{ from, by int }

// Offset turns a node's location into an offset of Text.
func (t *Tree) Offset(location int32) int {
	at := int(location)
	if at < 0 {
		return -1
	}
	if i := sort.Search(len(t.shifts), func(i int) bool { return t.shifts[i].from > at }); i > 0 {
		at += t.shifts[i-1].by
	}
	return max(0, min(at, len(t.Text)))
}

// Span returns where statement i lies, with the comments before it. The last one takes what trails it.
func (t *Tree) Span(i int) (start, end int) {
	s := t.Statements[i]
	if i > 0 {
		start = t.Offset(s.StmtLocation)
	}
	if i == len(t.Statements)-1 {
		return start, len(t.Text)
	}
	return start, t.Offset(s.StmtLocation + s.StmtLen)
}

// Parse parses UTF-8 text as the server would. Its error is an *Error.
func Parse(text string, dialect Dialect) (*Tree, error) {
	tree := &Tree{Text: text, Dialect: dialect}
	if strings.IndexByte(text, 0) >= 0 || !utf8.ValidString(text) {
		return nil, &Error{Code: "22021", Message: `invalid byte sequence for encoding "UTF8"`, Offset: -1}
	}
	input, tokens, err := tree.adapt()
	if err != nil {
		return nil, err
	}
	if tokens > largeTokens {
		largeParse <- struct{}{}
		defer func() { <-largeParse }()
	}
	encoded, err := parser.ParseToProtobuf(input)
	if err != nil {
		return nil, tree.syntaxError(input, err)
	}
	var result pg.ParseResult
	if err := (proto.UnmarshalOptions{RecursionLimit: 20 * maxDepth}).Unmarshal(encoded, &result); err != nil {
		// An escape such as E'\xe9' can put bytes that are not UTF-8 into a constant.
		return nil, &Error{Code: "22021", Message: `invalid byte sequence for encoding "UTF8"`, Offset: -1}
	}
	tree.Statements = result.Stmts
	return tree, nil
}

func (t *Tree) syntaxError(input string, err error) *Error {
	failure := &Error{Code: "42601", Message: err.Error(), Offset: -1}
	var detailed *parser.Error
	if errors.As(err, &detailed) && detailed.Cursorpos > 0 {
		at := 0
		for n := 1; n < detailed.Cursorpos && at < len(input); n++ {
			_, size := utf8.DecodeRuneInString(input[at:])
			at += size
		}
		failure.Offset = t.Offset(int32(at))
	}
	if strings.HasPrefix(failure.Message, "memory exhausted") {
		return tooDeep()
	}
	return failure
}

func tooDeep() *Error {
	return &Error{Code: "54001", Message: fmt.Sprintf("the statement nests too deeply (at most %d levels, fewer if it is very large)", maxDepth), Offset: -1}
}

// adapt returns the text for the parser, and checks that it is safe to hand over. That text spells out
// what the dialect would change, and leaves out rows of VALUES that repeat an earlier row's shape.
func (t *Tree) adapt() (input string, tokens int, err error) {
	l := Lexer{Text: t.Text, Escapes: t.Dialect.Escapes}
	var out strings.Builder
	copied := 0
	replace := func(start, end int, with string) {
		out.WriteString(t.Text[copied:start])
		out.WriteString(with)
		copied = end
		t.shifts = append(t.shifts, shift{out.Len(), end - out.Len()})
	}
	var g gauge
	var rows repeats
	for token := l.NextCode(); token.Kind != EOF; token = l.NextCode() {
		text := l.Of(token)
		switch token.Kind {
		case Word:
			text = Fold(text)
			if t.Dialect.Server != 0 && keywordSince[text] > t.Dialect.Server {
				replace(token.Start, token.End, ` "`+text+`" `)
			}
		case String:
			if plain := strings.TrimLeft(text, "nN"); t.Dialect.Escapes && plain[0] == '\'' && strings.Contains(plain, `\`) {
				if len(plain) < len(text) {
					replace(token.Start, token.Start+1, "nchar E")
				} else {
					replace(token.Start, token.Start, " E")
				}
			}
		}
		if end := rows.skip(&l, token, text); end > 0 {
			replace(token.Start, end, "")
			continue
		}
		if g.add(token.Kind, text) > maxDepth {
			return "", 0, tooDeep()
		}
		if tokens++; tokens > maxTokens {
			return "", 0, &Error{Code: "54000", Message: fmt.Sprintf("the statement has more than %d tokens", maxTokens), Offset: -1}
		}
	}
	input = t.Text
	if t.shifts != nil {
		input = out.String() + t.Text[copied:]
	}
	if depth := g.finish(); depth > maxDepth || int64(depth)*int64(len(input)) > maxWork {
		return "", 0, tooDeep()
	}
	return input, tokens, nil
}
