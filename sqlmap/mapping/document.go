package mapping

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"io/fs"
	"os"
	"regexp"
	"sort"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"gopkg.in/yaml.v3"
)

const (
	noBreakSpaceHint = "replace the no-break space (U+00A0), which comes with text copied from the web, with a space"

	largestFile = 64 << 20
	// mostAliasedNodes bounds what aliases may add to a file, and so the time and memory that reading takes.
	mostAliasedNodes = 2_000_000
)

// document returns the file's one YAML document, or nil after reporting why there is none.
// Following the aliases of what it returns is sure to end soon.
func (r *reader) document() *yaml.Node {
	text := r.read()
	if text == nil {
		return nil
	}
	documents, err := parseYAML(text)
	switch {
	case err != nil:
		line, cause := explainSyntaxError(text, err)
		r.failAt(line, "not valid YAML: %s", cause)
	case len(documents) == 0:
		r.failAt(0, "the file is empty; a mapping needs upstream, policy, actions and logins")
	case len(documents) > 1:
		r.fail(documents[1], `a second YAML document starts here; remove the "---" before it`)
	case r.checkAliases(documents[0]):
		return documents[0]
	}
	return nil
}

// read returns the file as UTF-8. Bytes of a legacy code page become U+FFFD, which is harmless in a comment
// and refused in a key or a value.
func (r *reader) read() []byte {
	raw, err := readAtMost(r.file, largestFile+1)
	var pathErr *fs.PathError
	if errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	if err != nil {
		r.failAt(0, "cannot read the mapping: %v", err)
		return nil
	}
	if len(raw) > largestFile {
		r.failAt(0, "larger than %d MB, which no mapping is", largestFile>>20)
		return nil
	}
	r.sha256 = sha256.Sum256(raw)
	// Without a byte-order mark, YAML tells UTF-16 by the zero byte of the first character.
	unmarked := unicode.UTF8
	if len(raw) >= 2 && raw[0] == 0 {
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	} else if len(raw) >= 2 && raw[1] == 0 {
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(unmarked.NewDecoder()), raw)
	if err != nil {
		r.failAt(0, "cannot decode the file: %v; save it as UTF-8", err)
		return nil
	}
	text = bytes.ToValidUTF8(text, []byte(string(utf8.RuneError)))
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	return append(bytes.ReplaceAll(text, []byte("\r"), []byte("\n")), '\n')
}

func readAtMost(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, limit))
}

// parseYAML returns the documents that are not empty.
func parseYAML(text []byte) ([]*yaml.Node, error) {
	var documents []*yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var n yaml.Node
		if err := decoder.Decode(&n); errors.Is(err, io.EOF) {
			return documents, nil
		} else if err != nil {
			return nil, err
		}
		if len(n.Content) == 1 && !isNull(n.Content[0]) {
			documents = append(documents, n.Content[0])
		}
	}
}

var (
	libraryPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)

	// syntaxHints recognise the usual slips by the look of the line.
	syntaxHints = []struct {
		line   *regexp.Regexp
		runsOn bool
		hint   string
	}{
		{regexp.MustCompile(`\x{A0}`), true, noBreakSpaceHint},
		{regexp.MustCompile(`^ *\t`), false, "indent with spaces, not tabs"},
		{regexp.MustCompile("^```"), false, "remove this line, which is Markdown"},
		{regexp.MustCompile(`(^|[\s\[{,])\*([^\w]|$)`), false, `put a name or pattern that starts with * in quotes: "*"`},
		{regexp.MustCompile(`[{\[].*\$\{`), false, `inside braces, put a variable in quotes: "${NAME}"`},
		{regexp.MustCompile(`^\s*[\w.-]+:[^\s:]`), true, "put a space after the colon"},
		{regexp.MustCompile(`^\s*"[^"]*"\.`), false, `put the whole key in single quotes: '"Schema"."Table"'`},
		{regexp.MustCompile(`^[^{]*: .*: `), false, `put a value that holds ": " in quotes`},
	}
)

// explainSyntaxError finds the first line at which the text goes wrong. The library names the start of the
// enclosing block, or no line at all. The line itself is not quoted: it may hold a password.
func explainSyntaxError(text []byte, err error) (line int, cause string) {
	lines := bytes.SplitAfter(text, []byte("\n"))
	i := sort.Search(len(lines)-1, func(i int) bool {
		_, partial := parseYAML(bytes.Join(lines[:i+1], nil))
		return partial != nil && partial.Error() == err.Error()
	})
	cause = libraryPrefix.ReplaceAllString(err.Error(), "")
	if strings.HasPrefix(cause, "unknown anchor") {
		return i + 1, cause + "; define it above with &, or put a pattern that starts with * in quotes"
	}
	for _, h := range syntaxHints {
		// A key that lacks its space runs on, so the library stumbles only at the next line.
		for _, at := range []int{i, max(0, i-1)} {
			if h.line.Match(lines[at]) && (at == i || h.runsOn) {
				return at + 1, cause + "; " + h.hint
			}
		}
	}
	return i + 1, cause + "; check the indentation, brackets and quotes here and on the line before"
}

// checkAliases refuses an alias inside its own anchor, and aliases that multiply beyond reason.
func (r *reader) checkAliases(root *yaml.Node) bool {
	sizes := map[*yaml.Node]int{} // of the anchored nodes that have ended, with their aliases expanded
	added := 0
	var measure func(n *yaml.Node) (int, bool)
	measure = func(n *yaml.Node) (int, bool) {
		if n.Kind == yaml.AliasNode {
			size, ended := sizes[n.Alias]
			if added += size; !ended {
				r.fail(n, "the alias *%s is inside its own anchor", n.Value)
			} else if added > mostAliasedNodes {
				r.fail(n, "aliases expand to more than %d values; nest them less deeply", mostAliasedNodes)
			}
			return size, ended && added <= mostAliasedNodes
		}
		total := 1 + len(n.Value)/64
		for _, child := range n.Content {
			size, ok := measure(child)
			if !ok {
				return 0, false
			}
			total += size
		}
		if n.Anchor != "" {
			sizes[n] = total
		}
		return total, true
	}
	_, ok := measure(root)
	return ok
}
