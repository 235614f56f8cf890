package yamlfile

import (
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/problem"
)

func TestAnExclamationMarkIsRefusedOnlyWhereYAMLWouldDropIt(t *testing.T) {
	for text, dropped := range map[string]bool{
		"a: ! b": true, "a: !b c": true, "a: !!b c": true, "é: [ü, ! b]": true, "a: &x  ! b": true, "a:\r\n  !\r\n  b": true,
		"a: \"x\u2028y\"\nb: ! c": true, "\ufeffa: ! b": true, "- ! b": true, "! a: b": true,
		"a: Stop! Now": false, "a: '! b'": false, "a: b and ! c": false, "a: >-\n  ! b": false, "a: b # ! c": false,
		"a: !!str 1": false, "a: &x Stop! Now": false, "a: &x '! b'": false, "a: b != c": false,
	} {
		var problems problem.List
		root := (&Reader{File: "f", Problems: &problems}).Parse([]byte(text), "")
		if (root == nil) != dropped || strings.Contains(problems.Error(), tagHint) != dropped {
			t.Errorf("%q: %v", text, problems)
		}
	}
}
