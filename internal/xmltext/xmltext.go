// Package xmltext turns the bytes of an XML file, in whatever encoding an editor saved it, into UTF-8.
package xmltext

import (
	"bytes"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/pgepal/pgepal/internal/problem"
)

var declaredEncoding = regexp.MustCompile(`^\s*<\?xml[^>]*\sencoding\s*=\s*["']([^"']*)["']`)

// marks are the beginnings that tell an encoding. They outrank the declaration, which editors do not update.
var marks = []struct {
	prefix   string
	encoding encoding.Encoding
}{
	{"\xef\xbb\xbf", encoding.Nop},
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	{"<\x00", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\x00<", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

// Decode returns the file in UTF-8, with a line feed for every line end, or reports why it cannot.
func Decode(file string, data []byte, problems *problem.List) ([]byte, bool) {
	enc, ok := encodingOf(file, data, problems)
	if !ok {
		return nil, false
	}
	data, err := enc.NewDecoder().Bytes(data)
	if err != nil {
		problems.Add(file, 0, "cannot be decoded: %v", err)
		return nil, false
	}
	data = bytes.TrimLeft(data, "\ufeff")
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	line := 0
	for text := range bytes.Lines(data) {
		line++
		if !utf8.Valid(text) {
			problems.Add(file, line, `this is not UTF-8: save the file as UTF-8, or name its encoding, as in <?xml version="1.0" encoding="ISO-8859-1"?>`)
			return nil, false
		}
	}
	return data, true
}

func encodingOf(file string, data []byte, problems *problem.List) (encoding.Encoding, bool) {
	for _, m := range marks {
		if bytes.HasPrefix(data, []byte(m.prefix)) {
			return m.encoding, true
		}
	}
	declared := declaredEncoding.FindSubmatch(data)
	if declared == nil {
		return encoding.Nop, true
	}
	name := strings.ToLower(string(declared[1]))
	// A declaration that could be read byte by byte is not in UTF-16, whatever it says.
	if strings.HasPrefix(name, "utf") {
		return encoding.Nop, true
	}
	enc, err := htmlindex.Get(strings.Replace(name, "latin-", "latin", 1))
	if err != nil {
		problems.Add(file, 1, "unknown encoding %q: save the file as UTF-8", declared[1])
	}
	return enc, err == nil
}
