package ppl_test

import (
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/internal/ppl"
)

func read(t testing.TB, text string) *ppl.Document {
	t.Helper()
	doc, err := ppl.Read("f", []byte(text))
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return doc
}

func terms(t testing.TB, text string) ppl.Terms { return read(t, text).Terms(nil) }

func sample(t *testing.T, name string) *ppl.Document {
	t.Helper()
	data, err := os.ReadFile(pgtest.Shared(t, "data/ppl/"+name+".xml"))
	if err != nil {
		t.Fatal(err)
	}
	return read(t, string(data))
}

func TestThePublishedSamplesLoad(t *testing.T) {
	for name, want := range map[string]struct {
		ids      string
		warnings int
	}{
		"policy-1": {"DHP0 DHP1 DHP2 DHP3 DHP4 DHP5", 3}, "policy-2": {"DHP1 DHP2 DHP3", 1},
		"preferences-1": {"testUpdatePrefGroups", 1}, "preferences-2": {"loginPreferences emailPreferences", 3},
		"obligations-policy": {"", 0}, "obligations-preferences": {"", 0}, "sticky-policy": {"SP356043016", 3},
	} {
		doc := sample(t, name)
		var ids []string
		for _, p := range doc.Parts {
			ids = append(ids, p.ID)
			if p.Mismatched != (name == "sticky-policy") {
				t.Errorf("%s: Mismatched is %v", name, p.Mismatched)
			}
		}
		if strings.Join(ids, " ") != want.ids || len(doc.Warnings) != want.warnings {
			t.Errorf("%s has %q, and the warnings %q", name, ids, doc.Warnings)
		}
	}
	recipient := sample(t, "preferences-2").Parts[1].Terms.Recipient
	if len(recipient.Purposes) != 2 || recipient.Downstream || recipient.Obligations[0].String() != "delete the data within 3 months of the agreement" {
		t.Errorf("the recipient's terms are %q", recipient.Words())
	}
}

const preferencesXML = `<?xml version="1.0" encoding="ISO-8859-1"?>
<a:DataHandlingPreferences xmlns:a="http://www.primelife.eu/ppl" xmlns="http://www.primelife.eu/PPL/obligation">
  <a:AuthorizationsSet><a:AuthzUseForPurpose><a:Purpose> café/x </a:Purpose></a:AuthzUseForPurpose></a:AuthorizationsSet>
  <ObligationsSet><Obligation>
    <TriggersSet><TriggerAtTime><Start><StartNow/></Start><MaxDelay><Duration>P1Y2D</Duration></MaxDelay></TriggerAtTime></TriggersSet>
    <ActionDeletePersonalData/>
  </Obligation></ObligationsSet>
</a:DataHandlingPreferences>`

func TestEveryFormAndEncodingGivesTheSameTerms(t *testing.T) {
	want := ppl.Terms{Purposes: []string{"café/x"}, Obligations: []ppl.Obligation{
		{Action: ppl.Delete, Triggers: []ppl.Trigger{{On: ppl.OnTime, MaxDelay: ppl.Duration{Months: 12, Rest: 48 * time.Hour}}}},
	}}
	latin, _ := charmap.ISO8859_1.NewEncoder().String(preferencesXML)
	wide, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(preferencesXML)
	for _, text := range []string{
		latin, wide, "\ufeff" + preferencesXML,
		"purposes: café/x\r\nobligations:\r\n- do: delete\r\n  within: 1 year and 2 days\r\n",
		"{\n\t\"purposes\": [\"caf\\u00e9\\/x\"],\n\t\"obligations\": [{\"do\": \"delete\", \"on\": \"time\", \"within\": \"P12MT48H\"}]}",
	} {
		if got := terms(t, text); !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %+v", text, got)
		}
	}
}

func TestWhatIsNotUnderstoodIsRefusedWithItsLine(t *testing.T) {
	edit := func(old, replacement string) string { return strings.ReplaceAll(preferencesXML, old, replacement) }
	for text, want := range map[string]string{
		edit("TriggerAtTime", "TriggerAtTim"):                                             `f:5: unknown element <TriggerAtTim> in <TriggersSet>; did you mean "TriggerAtTime"?`,
		edit("ActionDeletePersonalData", "ActionShred"):                                   "f:6: unknown element <ActionShred>",
		edit("<ActionDeletePersonalData/>", ""):                                           "f:4: an <Obligation> needs",
		edit("<ActionDelete", "<ActionLog/><ActionDelete"):                                "f:6: an <Obligation> has one action",
		edit("Data/>", `Data xmlns="urn:other"/>`):                                        `f:6: <ActionDeletePersonalData> is in the namespace "urn:other"`,
		edit("AuthzUseForPurpose", "AuthzSell"):                                           "f:3: unknown element <AuthzSell>",
		edit("Preferences", "Preference"):                                                 `f:2: unknown element <DataHandlingPreference> outside terms; did you mean`,
		edit("P1Y2D", "-P1D"):                                                             `f:5: "-P1D" is not a duration`,
		edit("</a:AuthorizationsSet>", "<a:AuthzDownstreamUsage/></a:AuthorizationsSet>"): `f:3: <AuthzDownstreamUsage> needs allowed=`,
		edit("</Obligation>", ""):                                                         "f:7: not well-formed XML",
		"<Policy><Rule Effect='Deny'><StickyPolicy/></Rule></Policy>":                     "f:1: there are no terms here",
		"<epal-policy/>":               "f:1: this is EPAL",
		"":                             "f: the file is empty",
		"{}":                           "f:1: terms need",
		"[]":                           "f:1: the list is empty",
		"purposes:":                    "f:1: purposes has no value",
		"purpose: [a]":                 `f:1: unknown key "purpose" in terms; did you mean "purposes"?`,
		`purposes: ["a\e[2J"]`:         "f:1: a purpose holds a line break or a control character",
		"downstream: maybe":            "f:1: downstream is true or false",
		"obligations:\n- {do: delete}": "f:2: an obligation needs within",
		"obligations:\n- {do: erase, within: 1 day}":                           "f:2: do is one of",
		"obligations:\n- {do: log}":                                            "f:2: say when to log",
		"obligations:\n- {do: delete, within: 30}":                             `f:2: "30" is not a duration`,
		"obligations:\n- {do: delete, within: 1 0 days}":                       `f:2: "1 0 days" is not a duration`,
		"obligations:\n- {do: delete, within: 999 years}":                      "longer than 200 years",
		"obligations:\n- {do: delete, within: 1 day, purposes: [a]}":           "f:2: purposes is only for on: accessed",
		"obligations:\n- {do: log, every: 0 days}":                             "f:2: a periodic trigger needs a period",
		"obligations:\n- {do: log, on: sent, valid_until: 01/02/2030}":         `f:2: "01/02/2030" is not a moment`,
		strings.Repeat("{downstream: ", 10) + "true" + strings.Repeat("}", 10): "these go further",
	} {
		if _, err := ppl.Read("f", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngives %v, want %s", text, err, want)
		}
	}
}

func TestXACMLIsPassedOverWithAWarningOnlyWhereItNarrows(t *testing.T) {
	doc := read(t, `<Policy xmlns="http://www.primelife.eu/ppl" xmlns:x="urn:oasis:names:tc:xacml:2.0:policy:schema:os">
		<x:Description>Mine</x:Description><x:Target><x:Subjects><x:AnySubject/></x:Subjects></x:Target>
		<Rule Effect="Permit" RuleId="a"><x:Target><x:Resources><x:Resource/></x:Resources></x:Target>
			<x:Condition><x:Apply/></x:Condition><DataHandlingPreferences/></Rule>
		<Rule Effect="Deny" RuleId="b"><DataHandlingPreferences/></Rule></Policy>`)
	want := []string{"f:3: <Target> is passed over", "f:4: <Condition> is passed over", `f:5: the rule "b" with Effect="Deny"`}
	if len(doc.Parts) != 1 || doc.Parts[0].Terms.AnyPurpose || len(doc.Warnings) != len(want) {
		t.Fatalf("got %+v", doc)
	}
	for i, w := range want {
		if !strings.HasPrefix(doc.Warnings[i], w) {
			t.Errorf("got %s, want %s", doc.Warnings[i], w)
		}
	}
}

func TestSeveralPartsTogetherAllowWhatAllAllowAndRequireWhatAnyRequires(t *testing.T) {
	doc := read(t, `[{purposes: [a, b], downstream: true, obligations: [{do: log, on: sent}]}, {purposes: [a.1, c], obligations: [{do: delete, within: P1D}]}]`)
	want := terms(t, `{purposes: [a.1], obligations: [{do: log, on: sent}, {do: delete, within: P1D}]}`)
	if got := doc.Terms(dotted); !reflect.DeepEqual(got, want) {
		t.Errorf("got %q", got.Words())
	}
	if second, err := doc.Choose("2"); err != nil || len(second.Parts) != 1 || second.Parts[0].Terms.Downstream {
		t.Errorf("got %+v, %v", second, err)
	}
}

func FuzzWhatIsReadIsWrittenBackTheSameAndMatchesItself(f *testing.F) {
	f.Add([]byte(preferencesXML))
	f.Add([]byte(`{"purposes":["a"],"downstream":{"purposes":[]},"obligations":[{"do":"notify","on":["sent","periodic"],"every":"P1M","to":"x","address":"y"}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if doc, err := ppl.Read("f", data); err == nil {
			for _, p := range doc.Parts {
				wantRoundTrips(t, p.Terms)
				wantMatch(t, p.Terms, p.Terms)
			}
		}
	})
}
