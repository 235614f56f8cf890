package cli

import (
	"strings"
	"testing"
)

func TestTheShellCompletesRolesAndTermsFromTheMapping(t *testing.T) {
	for flag, want := range map[string]string{"--role": "storefront\nnewsletter\nhelpdesk\n", "--purpose": "\npayment\n", "--user-category": "\nbilling\n"} {
		var out, errs strings.Builder
		if status := Main([]string{"__complete", "explain", "-c", "../../deploymap.yaml", flag, ""}, nil, &out, &errs); status != 0 || !strings.Contains(out.String(), want) {
			t.Errorf("%s: status %d with %q", flag, status, &out)
		}
	}
}
