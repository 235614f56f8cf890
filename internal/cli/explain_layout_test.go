package cli

import (
	"os"
	"strings"
	"testing"
)

func TestColumnsLineUpWhateverTheScriptAndTheColour(t *testing.T) {
	var text strings.Builder
	writeTable(&text, [][]string{{"氏名", "deny", "x"}, {"e\u0301\n", "allow", "y"}}, func(_, _ int, cell string) string { return palette{true}.verdict(cell) })
	if want := "  氏名  \x1b[1;31mdeny\x1b[0m   x\n  e\u0301\\n   \x1b[32mallow\x1b[0m  y\n"; text.String() != want {
		t.Errorf("got %q", text.String())
	}
}

func TestThereIsColourOnlyOnATerminalAndWithoutNoColor(t *testing.T) {
	terminal, err := os.OpenFile("/dev/ptmx", os.O_RDWR, 0)
	if err != nil {
		t.Skip("needs a pseudo-terminal")
	}
	defer terminal.Close()
	t.Setenv("TERM", "xterm")
	t.Setenv("NO_COLOR", "")
	if !paletteFor(terminal).on || paletteFor(&strings.Builder{}).on {
		t.Error("colour does not follow the terminal")
	}
	if t.Setenv("NO_COLOR", "1"); paletteFor(terminal).on {
		t.Error("there is colour under NO_COLOR")
	}
}

func TestAStatementIsShownOnOneLineUnlessACommentWouldSwallowIt(t *testing.T) {
	if got, want := compactSQL("-- why\n\nSELECT a,\r\n\tb\x1b", "  "), "-- why\n  SELECT a, b\\x1b"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOnlyALongRewrittenStatementIsCutAndThenSaysSo(t *testing.T) {
	fits := strings.Repeat("é", 800)
	if shortened(fits) != fits || shortened(fits+"x") != fits+"… (--json has all of it)" {
		t.Errorf("got %q", shortened(fits+"x"))
	}
}
