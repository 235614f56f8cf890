package integration_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/obligations"
)

func TestTheManualOfCredentialsHoldsForTheHospital(t *testing.T) {
	t.Parallel()
	program(t, "openssl")
	d, officer := exampleDeployment(t, "hospital"), newReceiver(t, nil)
	d.edit(t, "deploymap.yaml", "http://127.0.0.1:8080/break-glass", officer.url)
	d.wantCommand(t, "install", 0)
	d.start(t)
	token := strings.TrimSpace(run(t, nil, "sh", "../examples/hospital/badge.sh", "nurse_bo"))
	d.followManual(t, examples(t, "credentials.md", "console"), examples(t, "credentials.md", "yaml"), strings.NewReplacer("TOKEN", token).Replace)

	uses := slices.DeleteFunc(d.journal(t), func(r obligations.Record) bool { return r.Spent == nil })
	for i, r := range uses {
		if got := fmt.Sprint(r.Attributes["Badge.Name"], r.Attributes["Emergency.Reason"]); r.Spent["break-glass"] != i+1 || got != "[nurse_bo] [collapsed in the lift]" {
			t.Errorf("use %d is recorded as %+v", i+1, r)
		}
	}
	eventually(t, "the privacy officer is told of each use", func() bool { return len(officer.received()) >= 3 })
	if posts := officer.received(); len(uses) != 3 || len(posts) != 3 || !strings.Contains(string(posts[0].body), "break-the-glass") ||
		!strings.Contains(string(posts[0].body), `"Emergency.Reason":["collapsed in the lift"]`) {
		t.Errorf("%d uses are recorded, and %d posted, the first as %s", len(uses), len(posts), posts[0].body)
	}
}
