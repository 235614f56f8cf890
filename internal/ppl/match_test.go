package ppl_test

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/pgepal/pgepal/internal/ppl"
)

var now = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// dotted puts a.1 below a.
func dotted(purpose, ancestor string) bool { return strings.HasPrefix(purpose, ancestor+".") }

func TestEachMismatchIsPutInWords(t *testing.T) {
	duty := func(text string) string { return "obligations: [{" + text + "}]" }
	for _, c := range []struct{ policy, preferences, want string }{
		{"purposes: [a.1, b]", "purposes: [a, b]", ""},
		{"purposes: [a]", "purposes: [a.1]", "uses the data for the purpose a, which"},
		{"purposes: [a]", "obligations: []", ""},
		{"obligations: []", "purposes: [a]", "does not limit the purposes"},
		{"downstream: true", "downstream: false", "passes the data on"},
		{"downstream: false", "downstream: {purposes: []}", ""},
		{"downstream: {downstream: {purposes: [b]}}", "downstream: {downstream: {purposes: [a]}}", "for a recipient: for a recipient: the policy uses"},
		{duty("do: delete, within: 30 days"), duty("do: delete, within: PT720H"), ""},
		{duty("do: delete, within: 31 days"), duty("do: delete, within: 30 days"), "proposes to delete the data within 31 days of the agreement, which is later"},
		{duty("do: delete, within: 30 days"), duty("do: delete, within: 1 month"), "can be later, since months differ"},
		{duty("do: delete, within: 365 days"), duty("do: delete, within: 1 year"), ""},
		{duty("do: delete, within: 1 year"), duty("do: delete, within: 365 days"), "is later"},
		{duty("do: delete, within: 1 year"), duty("do: delete, within: 366 days"), ""},
		{duty("do: delete, within: 2 months"), duty("do: delete, start: 2030-02-15"), "is later"},
		{duty("do: delete, start: 2030-01-20, within: 1 day"), duty("do: delete, within: 20 days"), ""},
		{duty("do: anonymize, within: 1 day"), duty("do: delete, within: 1 day"), "nothing of the kind"},
		{duty("do: secure-log, on: accessed"), duty("do: log, on: accessed, purposes: [a]"), ""},
		{duty("do: log, on: accessed"), duty("do: secure-log, on: accessed"), "nothing of the kind"},
		{duty("do: log, on: accessed, purposes: [a]"), duty("do: log, on: accessed"), "nothing of the kind"},
		{duty("do: log, on: accessed, purposes: [a]"), duty("do: log, on: accessed, purposes: [a.1, b]"), "require to log at once on each access for b;"},
		{"obligations: [{do: log, on: sent}, {do: log, on: deleted}]", duty("do: log, on: [deleted, sent]"), ""},
		{duty("do: log, on: sent, to: x"), duty("do: log, on: sent"), "nothing of the kind"},
		{duty("do: log, on: sent, valid_until: 2031-01-01"), duty("do: log, on: sent"), "ends sooner"},
		{duty("do: log, on: sent, valid_until: 2031-01-01"), duty("do: log, on: sent, valid_until: 2030-06-01"), ""},
		{duty("do: log, on: sent, valid_from: 2031-01-01"), duty("do: log, on: sent"), "starts later"},
		{duty("do: log, on: sent, valid_from: 2020-01-01"), duty("do: log, on: sent"), ""},
		{duty("do: notify, every: 1 year"), duty("do: notify, every: 1 month"), "less often"},
		{duty("do: notify, on: sent, media: post"), duty("do: notify, on: sent, media: email"), "another medium"},
	} {
		_, mismatches := ppl.Match(terms(t, c.policy), terms(t, c.preferences), dotted, now)
		if c.want == "" && mismatches != nil || c.want != "" && (len(mismatches) != 1 || !strings.Contains(mismatches[0].Message, c.want)) {
			t.Errorf("%s against %s: got %q, want %q", c.policy, c.preferences, mismatches, c.want)
		}
	}
}

func TestTheStickyPolicyIsTheProposalCompletedFromThePreferences(t *testing.T) {
	got, _ := ppl.Match(
		terms(t, `{purposes: [a.1], downstream: true, obligations: [{do: notify, on: sent, address: "*"}, {do: delete, within: 5 days}]}`),
		terms(t, `{purposes: [a, b], downstream: {purposes: [b]},
			obligations: [{do: notify, on: sent, within: 1 day, address: me}, {do: delete, start: 2030-02-01}]}`), dotted, now)
	want := terms(t, `{purposes: [a.1], downstream: {purposes: [b]},
		obligations: [{do: notify, on: sent, address: me}, {do: delete, within: 5 days}, {do: delete, start: 2030-02-01}]}`)
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got\n%s", got.YAML())
	}
}

func TestThePublishedSamplesMatchOnlyWhereTheyShould(t *testing.T) {
	if a := ppl.Agree(sample(t, "obligations-policy"), sample(t, "obligations-preferences"), nil, now); !a[0].Matches {
		t.Errorf("got %+v", a)
	}
	email, err := sample(t, "preferences-2").Choose("#emailPreferences")
	if err != nil {
		t.Fatal(err)
	}
	third := ppl.Agree(sample(t, "policy-2"), email, nil, now)[2]
	if len(third.Mismatches) != 1 || !strings.Contains(third.Mismatches[0].Message, "log within 45 seconds of each access for http://www.w3.org/2006/01/P3Pv11/marketing") {
		t.Errorf("got %+v", third)
	}
}

func TestAMonthAfterTheLastDayIsTheLastDay(t *testing.T) {
	if got := (ppl.Duration{Months: 1}).After(now.AddDate(0, 0, 30)).Format(time.DateOnly); got != "2030-02-28" {
		t.Errorf("got %s", got)
	}
}

func TestAPurposeWithTwoParentsIsAgreedWithPreferencesForEach(t *testing.T) {
	within := func(purpose, _ string) bool { return purpose == "both" }
	got := ppl.Agree(read(t, "{purposes: both, downstream: true}"),
		read(t, "[{purposes: a, downstream: {purposes: [x, y]}}, {purposes: b, downstream: {purposes: [y]}}]"), within, now)
	if want := terms(t, "{purposes: both, downstream: {purposes: y}}"); !got[0].Matches || !reflect.DeepEqual(*got[0].Sticky, want) {
		t.Errorf("got %+v", got)
	}
}
