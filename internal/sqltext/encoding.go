package sqltext

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
)

// asciiSafe has the client encodings in which no byte of a wider character looks like ASCII, by each of
// the names that PostgreSQL takes for them.
var asciiSafe = func() map[string]encoding.Encoding {
	byName := map[string]encoding.Encoding{}
	for names, e := range map[string]encoding.Encoding{
		"latin1 iso88591": charmap.ISO8859_1, "latin2 iso88592": charmap.ISO8859_2,
		"latin3 iso88593": charmap.ISO8859_3, "latin4 iso88594": charmap.ISO8859_4,
		"latin5 iso88599": charmap.ISO8859_9, "latin6 iso885910": charmap.ISO8859_10,
		"latin7 iso885913": charmap.ISO8859_13, "latin8 iso885914": charmap.ISO8859_14,
		"latin9 iso885915": charmap.ISO8859_15, "latin10 iso885916": charmap.ISO8859_16,
		"iso88595": charmap.ISO8859_5, "iso88596": charmap.ISO8859_6,
		"iso88597": charmap.ISO8859_7, "iso88598": charmap.ISO8859_8,
		"koi8 koi8r": charmap.KOI8R, "koi8u": charmap.KOI8U,
		"win866 windows866 alt": charmap.CodePage866, "win874 windows874": charmap.Windows874,
		"win1250 windows1250": charmap.Windows1250, "win1251 windows1251 win": charmap.Windows1251,
		"win1252 windows1252": charmap.Windows1252, "win1253 windows1253": charmap.Windows1253,
		"win1254 windows1254": charmap.Windows1254, "win1255 windows1255": charmap.Windows1255,
		"win1256 windows1256": charmap.Windows1256, "win1257 windows1257": charmap.Windows1257,
		"win1258 windows1258": charmap.Windows1258,
		"eucjp":               japanese.EUCJP, "euckr": korean.EUCKR, "euccn": simplifiedchinese.GBK,
	} {
		for name := range strings.FieldsSeq(names) {
			byName[name] = e
		}
	}
	return byName
}()

func encodingKey(name string) string {
	return strings.Map(func(r rune) rune {
		if r >= 'a' && r <= 'z' || r >= '0' && r <= '9' {
			return r
		}
		return -1
	}, Fold(name))
}

// IsASCII reports whether text reads the same in every encoding.
func IsASCII(text string) bool {
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// Decode returns a client's text as UTF-8. It reports false where the server might find other quotes
// or backslashes in it than we would, as in SJIS or BIG5.
func Decode(text, clientEncoding, serverEncoding string) (string, bool) {
	if IsASCII(text) {
		return text, true
	}
	key := encodingKey(clientEncoding)
	if key == "sqlascii" {
		key = encodingKey(serverEncoding) // no conversion takes place
	}
	switch key {
	case "utf8", "unicode":
		return text, true
	case "sqlascii":
		if utf8.ValidString(text) {
			return text, true
		}
		key = "latin1"
	}
	e, safe := asciiSafe[key]
	if !safe {
		return "", false
	}
	decoded, err := e.NewDecoder().String(text)
	return decoded, err == nil && countASCII(decoded) == countASCII(text)
}

func countASCII(s string) (n int) {
	for i := range len(s) {
		if s[i] < utf8.RuneSelf {
			n++
		}
	}
	return n
}

// Encode returns our own message in a client's encoding, with ? for what that cannot hold.
func Encode(text, clientEncoding string) string {
	key := encodingKey(clientEncoding)
	if IsASCII(text) || key == "utf8" || key == "unicode" || key == "sqlascii" {
		return text
	}
	var b strings.Builder
	for _, r := range text {
		encoded := "?"
		if r < utf8.RuneSelf {
			encoded = string(r)
		} else if e, safe := asciiSafe[key]; safe {
			if s, err := e.NewEncoder().String(string(r)); err == nil {
				encoded = s
			}
		}
		b.WriteString(encoded)
	}
	return b.String()
}
