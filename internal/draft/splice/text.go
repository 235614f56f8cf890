package splice

import (
	"bytes"
	"errors"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

// text is a file's content, in which the places that YAML's nodes name can be found.
type text struct {
	content  string
	encoding encoding.Encoding
	starts   []int // of the lines, and then the end
	newline  string
}

// YAML counts these as ends of lines.
var lineEnd = regexp.MustCompile(`\r\n|[\r\n\x{85}\x{2028}\x{2029}]`)

// newText decodes only UTF-16. Other bytes stay as they are, whatever code page they are in.
func newText(raw []byte) (*text, error) {
	t := &text{encoding: encoding.Nop, newline: "\n"}
	switch {
	case len(raw) < 2:
	case raw[0] == 0 || raw[0] == 0xfe && raw[1] == 0xff:
		t.encoding = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case raw[1] == 0 || raw[0] == 0xff && raw[1] == 0xfe:
		t.encoding = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	t.content, _ = t.encoding.NewDecoder().String(string(raw)) // a failure shows below
	if again, err := t.encode(t.content); err != nil || !bytes.Equal(again, raw) {
		return nil, errors.New("its encoding is damaged; save it as UTF-8")
	}
	t.starts = []int{len(t.content) - len(strings.TrimPrefix(t.content, "\ufeff"))}
	for i, end := range lineEnd.FindAllStringIndex(t.content, -1) {
		if t.starts = append(t.starts, end[1]); i == 0 && t.content[end[0]] == '\r' {
			t.newline = t.content[end[0]:end[1]]
		}
	}
	if t.starts[len(t.starts)-1] < len(t.content) {
		t.starts = append(t.starts, len(t.content))
	}
	return t, nil
}

func (t *text) encode(content string) ([]byte, error) {
	return t.encoding.NewEncoder().Bytes([]byte(content))
}

func (t *text) lines() int { return len(t.starts) - 1 }

// line counts from 1, as nodes do.
func (t *text) line(n int) string { return t.content[t.starts[n-1]:t.starts[n]] }

func (t *text) offset(line, column int) int {
	at := t.starts[line-1]
	for range column - 1 {
		_, size := utf8.DecodeRuneInString(t.content[at:])
		at += size
	}
	return at
}

// endOfBlock returns where a block with this indentation ends, given the line on which the next node starts.
// Comments that are indented less introduce what follows.
func (t *text) endOfBlock(indent, next int) int {
	for ; next > 1; next-- {
		line := t.line(next - 1)
		rest := strings.TrimSpace(line)
		outer := strings.HasPrefix(rest, "#") && strings.IndexByte(line, '#') < indent
		if rest != "" && !outer && !strings.HasPrefix(line, "...") && !strings.HasPrefix(line, "---") {
			break
		}
	}
	return t.starts[next-1]
}
