package cli

import (
	"io"
	"os"
)

// palette colours text for a terminal. The zero value leaves it alone.
type palette struct{ on bool }

func paletteFor(w io.Writer) palette {
	file, is := w.(*os.File)
	if !is || os.Getenv("NO_COLOR") != "" || os.Getenv("TERM") == "dumb" {
		return palette{}
	}
	info, err := file.Stat()
	return palette{err == nil && info.Mode()&os.ModeCharDevice != 0}
}

func (p palette) paint(code, text string) string {
	if !p.on || code == "" || text == "" {
		return text
	}
	return "\x1b[" + code + "m" + text + "\x1b[0m"
}

func (p palette) bold(text string) string  { return p.paint("1", text) }
func (p palette) faint(text string) string { return p.paint("2", text) }

var verdictColours = map[string]string{
	"allow": "32", "deny": "1;31", "error": "1;31", "not-applicable": "1;31", "warning": "33", "masked": "33", "some rows": "33",
}

// verdict colours a ruling or a severity.
func (p palette) verdict(word string) string { return p.paint(verdictColours[word], word) }
