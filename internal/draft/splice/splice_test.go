package splice_test

import (
	"errors"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
	"gopkg.in/yaml.v3"
	"pgregory.net/rapid"

	"github.com/pgepal/pgepal/internal/draft/splice"
)

// add puts "new: 1" under a > b, and then "last: 2" under a.
func add(text string) (string, error) {
	d, err := splice.Parse("f.yaml", []byte(text))
	if err != nil {
		return "", err
	}
	if err := errors.Join(
		d.Add([]string{"a"}, []splice.Entry{{Key: "last", Value: "2"}}), d.Add([]string{"a", "b"}, []splice.Entry{{Key: "new", Value: "1"}}),
	); err != nil {
		return "", err
	}
	after, err := d.Bytes()
	return string(after), err
}

func TestAdditionsGoWhereTheyBelongAndChangeNothingElse(t *testing.T) {
	// What is added stands between « and ».
	for _, marked := range []string{
		"a:\n  b:\n    x: 1 # why\n«    new: 1\n  last: 2\n»\n# about z\nz: 1\n",
		"a:\n    b:\n        x: 1\n        # y: 2\n«        new: 1\n»\n    # about c\n    c: 1\n«    last: 2\n»",
		"a:\n  b:\n    x: 1«\n    new: 1\n  last: 2\n»",
		"a:\n  b: # none yet\n«    new: 1\n  last: 2\n»z: 1\n",
		"a:\n  b:\n    x: |\n      text\n\n      # no comment\n«    new: 1\n  last: 2\n»...\n",
		"---\na:\n  b:\n    x:\n    - 1\n    - [2,\n      3]\n«    new: 1\n  last: 2\n»",
		"a:\n  é: 1\n  b: {«\n    new: 1,\n    »x: 1} # why\n«  last: 2\n»",
		"\ufeffa: {«\n  last: 2,\n  »é: 1, b: {«\n            new: 1,\n            »}}\n",
		"x-base: &base {x: 1}\na:\n  b:\n    <<: *base\n«    new: 1\n  last: 2\n»",
		"# caf\xe9\n# a\u2028# b\na:\n  b:\n    x: 1\n«    new: 1\n  last: 2\n»z: 1\n",
		"a:\n  c: 1\n«  last: 2\n  b:\n    new: 1\n»",
	} {
		utf16 := func(text string) string {
			encoded, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.TrimPrefix(text, "\ufeff"))
			return encoded
		}
		for _, save := range []func(string) string{strings.Clone, strings.NewReplacer("\n", "\r\n").Replace, strings.NewReplacer("\n", "\r").Replace, utf16} {
			var before string
			for part := range strings.SplitSeq(marked, "»") {
				kept, _, _ := strings.Cut(part, "«")
				before += kept
			}
			want := save(strings.NewReplacer("«", "", "»", "").Replace(marked))
			if got, err := add(save(before)); got != want {
				t.Errorf("got  %q, %v\nwant %q", got, err, want)
			}
		}
	}
}

func TestAnAdditionThatWouldChangeAnotherEntryIsRefused(t *testing.T) {
	for _, text := range []string{
		"a:\n  b: &b {x: 1}\n  c: *b\n",
		"x-a: &a {b: {x: 1}}\na:\n  <<: *a\n",
		"a:\n  b: [x]\n",
		"a:\n  b:\n    x: |+\n      text\n\nz: 1\n",
	} {
		if got, err := add(text); err == nil {
			t.Errorf("%q became %q", text, got)
		}
	}
}

func TestAnyTextReadsBackAsItself(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringN(1, 20, -1).Draw(t, "text")
		var got map[string][]string
		written := splice.Block(0, []splice.Entry{{Key: text, Value: splice.List(text), Comment: text}})
		if err := yaml.Unmarshal([]byte(written), &got); err != nil || len(got) != 1 || len(got[text]) != 1 || got[text][0] != text {
			t.Fatalf("%q reads as %q, %v", written, got, err)
		}
	})
}
