package epalxml

import (
	"bytes"
	"encoding/xml"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/xsd"
	"github.com/pgepal/pgepal/internal/problem"
)

// writer lays XML out as people do. encoding/xml's encoder closes no element with />, and replaces what it cannot write.
type writer struct {
	reader
	out   bytes.Buffer
	depth int
	line  int // of what is being written, in the file that it came from
}

// attributes are names and values in turn. One without a value is left out.
type attributes []string

func newWriter(file string, problems *problem.List) *writer {
	w := &writer{reader: reader{file, problems}}
	w.out.WriteString(xml.Header)
	return w
}

var (
	inText      = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "\r", "&#13;")
	lineBreaks  = strings.NewReplacer("\n", "&#10;")
	inAttribute = strings.NewReplacer(`"`, "&quot;", "\n", "&#10;", "\t", "&#9;")
)

func (w *writer) escaped(text string) string {
	for _, c := range text {
		if c < ' ' && !strings.ContainsRune(xsd.Space, c) || c == 0xfffe || c == 0xffff {
			w.report(w.line, "%.80q holds the character %U, which XML cannot", text, c)
			break
		}
	}
	return inText.Replace(text)
}

func (w *writer) indent() {
	const deepest = 40 // so that the size stays linear
	w.out.WriteString(strings.Repeat("  ", min(w.depth, deepest)))
}

func (w *writer) gap() { w.out.WriteByte('\n') }

func (w *writer) open(name string, all attributes) {
	w.indent()
	w.out.WriteString("<" + name)
	for pair := range slices.Chunk(all, 2) {
		if pair[1] != "" {
			w.out.WriteString(" " + pair[0] + `="` + inAttribute.Replace(w.escaped(pair[1])) + `"`)
		}
	}
}

func (w *writer) element(name string, all attributes, children func()) {
	w.open(name, all)
	w.out.WriteString(">\n")
	start := w.out.Len()
	if children != nil {
		w.depth++
		children()
		w.depth--
	}
	if w.out.Len() == start {
		w.out.Truncate(start - len(">\n"))
		w.out.WriteString("/>\n")
		return
	}
	w.indent()
	w.out.WriteString("</" + name + ">\n")
}

func (w *writer) text(name string, all attributes, text string) {
	w.open(name, all)
	if text = w.escaped(text); text != xsd.Trim(text) {
		text = lineBreaks.Replace(text) // at either end, one would pass for layout
	}
	w.out.WriteString(">" + text + "</" + name + ">\n")
}
