package journalfile

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Marshal returns one line of valid UTF-8 that is safe to print, with SQL's < and > left readable.
func Marshal(v any) ([]byte, error) {
	var b bytes.Buffer
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return nil, err
	}
	text := b.Bytes()[:b.Len()-1]
	if !slices.ContainsFunc(text, func(c byte) bool { return c > '~' }) {
		return text, nil
	}
	// encoding/json leaves DEL and U+0080 to U+009F, which terminals obey, and the marks that reverse or hide text.
	escaped := make([]byte, 0, len(text))
	for _, c := range string(text) {
		if !unicode.In(c, unicode.Cc, unicode.Cf) {
			escaped = utf8.AppendRune(escaped, c)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, c) {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
	}
	return escaped, nil
}
