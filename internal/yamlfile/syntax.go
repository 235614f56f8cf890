package yamlfile

import (
	"bytes"
	"regexp"
	"sort"
	"strings"
)

const noBreakSpaceHint = "replace the no-break space (U+00A0), which comes with text copied from the web, with a space"

const wholeValueHint = "a value that starts with a quote or a bracket ends where that closes: put the whole value in single quotes, or on the next line after >-"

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
		{regexp.MustCompile(`^[^{]*: +("[^"]*"|'[^']*'|\[[^\]]*\]) +[^\s#]`), false, wholeValueHint},
		{regexp.MustCompile(`(^|[{,]) *\w+: +\w[^"'{,:]*\[.*[,}] *\n`), false, "inside { }, put a value that holds brackets in single quotes"},
		{regexp.MustCompile(`^[^{]*: +!`), false, tagHint},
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
