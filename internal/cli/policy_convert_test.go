package cli

import (
	"bytes"
	"strings"
	"testing"
)

func runLine(input, line string) (stdout, stderr string, status int) {
	var out, errs bytes.Buffer
	status = Main(strings.Fields(line), strings.NewReader(input), &out, &errs)
	return out.String(), errs.String(), status
}

func TestConvertPrintsNothingUnlessItSucceeds(t *testing.T) {
	t.Parallel()
	for args, want := range map[string]struct {
		status  int
		message string
	}{
		decideShop:                      {exitUsage, "--to xml or --to yaml"},
		"--to json " + decideShop:       {exitUsage, `--to is xml or yaml, not "json"`},
		"--to yaml":                     {exitUsage, "name one file"},
		"--to yaml a.xml b.yaml":        {exitUsage, "the result goes to standard output"},
		"--to yaml gone.xml":            {exitFailure, "cannot read the file to convert"},
		"--to xml ../../deploymap.yaml": {exitFailure, "this is a mapping"},
	} {
		if stdout, stderr, status := runLine("", "policy convert "+args); stdout != "" || status != want.status || !strings.Contains(stderr, want.message) {
			t.Errorf("%s: status %d, %s%s", args, status, stdout, stderr)
		}
	}
}

func TestTheExamplesInConvertsHelpWork(t *testing.T) {
	t.Chdir("../..")
	for line := range strings.Lines(newPolicyConvertCommand().Example) {
		stdout, stderr, status := runLine("", strings.TrimPrefix(line, "  pgepal"))
		if status != exitOK || !strings.Contains(stdout, "shop-vocabulary") || strings.HasPrefix(stdout, "<?xml") != strings.Contains(line, "--to xml") {
			t.Errorf("%s: status %d, %s%s", line, status, stdout, stderr)
		}
	}
}
