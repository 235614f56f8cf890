package engine_test

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/engine"
)

// scratch is a folder for the files of a test.
type scratch struct {
	*testing.T
	dir string
}

func newScratch(t *testing.T) scratch { return scratch{t, t.TempDir()} }

func (s scratch) save(name, text string) string {
	s.Helper()
	path := filepath.Join(s.dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		s.Fatal(err)
	}
	return path
}

func (s scratch) convert(to func(string) ([]byte, error), name, text string) string {
	s.Helper()
	converted, err := to(s.save(name, text))
	if err != nil {
		s.Fatalf("%v\n%s", err, text)
	}
	return string(converted)
}

func (s scratch) load(name, text string) *engine.Policy {
	s.Helper()
	p, err := engine.LoadPolicy(s.save(name, text))
	if err != nil {
		s.Fatalf("%v\n%s", err, text)
	}
	return p
}

// mistakes gives an error without the folder.
func (s scratch) mistakes(err error) string {
	return strings.ReplaceAll(fmt.Sprint(err), s.dir+string(filepath.Separator), "")
}

type xmlTree struct {
	XMLName    xml.Name
	Attributes []xml.Attr `xml:",any,attr"`
	Children   []xmlTree  `xml:",any"`
	Text       string     `xml:",chardata"`
}

// outline is all that a file says outside its predicates, read without the engine. The order of conditions means nothing.
func outline(t *testing.T, text string) string {
	var root xmlTree
	if err := xml.Unmarshal([]byte(text), &root); err != nil {
		t.Fatal(err)
	}
	var write func(e xmlTree) string
	write = func(e xmlTree) string {
		var unordered, ordered []string
		for _, a := range e.Attributes {
			if a.Name.Local != "language" || a.Value != "en" {
				unordered = append(unordered, fmt.Sprintf("%s=%q", a.Name.Local, strings.Trim(a.Value, " ")))
			}
		}
		for _, c := range e.Children {
			if c.XMLName.Local == "condition" && e.XMLName.Local == "epal-policy" {
				unordered = append(unordered, write(c))
			} else if c.XMLName.Local != "predicate" {
				ordered = append(ordered, write(c))
			}
		}
		if slices.Sort(unordered); len(e.Children) == 0 {
			ordered = []string{fmt.Sprintf("%q", e.Text)}
		}
		return fmt.Sprintf("\n<%s %s %s>", e.XMLName.Local, unordered, ordered)
	}
	return write(root)
}

func wholeDecision(d engine.Decision) string {
	if d.Rule == nil {
		return fmt.Sprint(d.Ruling, d.Err)
	}
	return fmt.Sprintf("%s %s %q %v", d.Ruling, d.Rule.ID, d.Rule.Obligations, d.Err)
}

func TestARandomPolicyLosesNothingOnItsWayToYAMLAndBack(t *testing.T) {
	t.Parallel()
	seen := map[engine.Ruling]int{}
	for seed := range uint64(100) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			s, g := newScratch(t), newAwkward(seed)
			revision := g.pick("1", "1.0", "01", "no", "null", "a: b")
			vocabulary, policy := g.vocabulary(revision), g.policy(revision)
			s.save("vocabulary.xml", vocabulary)
			original := s.load("policy.xml", policy)
			vocabularyInYAML, _ := roundTrip(s, vocabulary)
			inYAML, backInXML := roundTrip(s, policy)
			forms := []*engine.Policy{s.load("back.xml", backInXML), s.load("policy.yaml", inYAML)}
			s.save("vocabulary.xml", vocabularyInYAML) // which its content gives away
			forms = append(forms, s.load("policy.yaml", inYAML), s.load("policy.xml", policy))
			for range 40 {
				_, request := g.request(&naivePolicy{ids: g.ids})
				in := g.instances()
				want := original.Decide(request, in)
				seen[want.Ruling]++
				for _, p := range forms {
					if got := p.Decide(request, in); wholeDecision(got) != wholeDecision(want) {
						t.Fatalf("%v with %q: got %s, want %s\n%s", request, in, wholeDecision(got), wholeDecision(want), inYAML)
					}
				}
			}
		})
	}
	for _, ruling := range []engine.Ruling{engine.Allow, engine.Deny, engine.NotApplicable, engine.Error} {
		if seen[ruling] < 100 && !t.Failed() {
			t.Errorf("too few of %s: %v", ruling, seen)
		}
	}
}

func roundTrip(s scratch, original string) (inYAML, backInXML string) {
	inYAML = s.convert(engine.ConvertToYAML, "a.xml", original)
	backInXML = s.convert(engine.ConvertToXML, "b.yaml", inYAML)
	if got, want := outline(s.T, backInXML), outline(s.T, original); got != want {
		s.Fatalf("came back as %s\nand was %s\nby way of\n%s", got, want, inYAML)
	}
	if again := s.convert(engine.ConvertToYAML, "c.xml", backInXML); again != inYAML {
		s.Fatalf("the second time it is\n%s\nand the first\n%s", again, inYAML)
	}
	return inYAML, backInXML
}

func TestTheShopSaysTheSameInYAMLAsInXML(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"policy", "vocabulary"} {
		s := newScratch(t)
		s.save("vocabulary.xml", readShop(t, "vocabulary.xml"))
		s.save("vocabulary.yaml", readShop(t, "vocabulary.yaml"))
		fromXML := s.convert(engine.ConvertToYAML, "a.xml", readShop(t, name+".xml"))
		fromYAML := s.convert(engine.ConvertToYAML, "b.xml", s.convert(engine.ConvertToXML, "b.yaml", readShop(t, name+".yaml")))
		// The XML has the dates that EPAL's schema asks for, and names its own vocabulary.
		want := strings.NewReplacer("start_date: \"2026-01-01\"\nlast_modified: \"2026-01-01\"\n", "",
			"{file: vocabulary.xml, id: shop-vocabulary, revision: 1}", "vocabulary.yaml").Replace(fromXML)
		if fromYAML != want {
			t.Errorf("%s.yaml says\n%s\nand %[1]s.xml\n%[3]s", name, fromYAML, want)
		}
	}
}

func TestAConditionComesBackFromXMLAsAPersonWouldWriteIt(t *testing.T) {
	t.Parallel()
	s := newScratch(t)
	s.save("vocabulary.yaml", typedVocabulary)
	for _, text := range []string{
		`C.Age > 13 and C.OptIn`, `not C.OptIn`, `C.OptIn == true`, `single(C.OptIn)`, `older-than-13 or (C.OptIn and not older-than-13)`,
		`C.Country not in ["DE", "FR"]`, `C.Country != "DE"`, `not (C.Age < 18)`, `C.Country in C.Tags`, `size(C.Tags) == 0`, `single(C.Tags) == "a"`,
		`C.Born <= "2008-01-31"`, `C.Born in ["2008-01-31"]`, `C.Age * 1.5 > C.Score`, `(C.Age + 1) * 2 - (3 - C.Age) >= -4`, `overlaps(C.Tags, ["a"])`,
		"lower(trim(C.Country)) matches `^\\w+$`", `integer-add(C.Age, 1, 2) == 5`, `C.Score < double("INF")`, `true`,
	} {
		inXML := s.convert(engine.ConvertToXML, "a.yaml", policyIf(text))
		if back := s.convert(engine.ConvertToYAML, "a.xml", inXML); !strings.HasSuffix(back, "\n    if: "+text+"\n") {
			t.Errorf("%s comes back as\n%s", text, back)
		}
	}
}

func TestAFileInTheWantedFormIsCheckedAndKeepsItsComments(t *testing.T) {
	t.Parallel()
	if text, err := engine.ConvertToYAML("../examples/shop/policy.yaml"); err != nil || !bytes.Equal(text, []byte(readShop(t, "policy.yaml"))) {
		t.Errorf("got %v\n%s", err, text)
	}
	s := newScratch(t)
	if _, err := engine.ConvertToYAML(s.save("policy.yaml", policyIf("true"))); !strings.Contains(s.mistakes(err), "policy.yaml:2: cannot read the vocabulary") {
		t.Errorf("got %v", err)
	}
}

func TestWhatXMLCannotSayIsNamedWithItsLine(t *testing.T) {
	t.Parallel()
	s := newScratch(t)
	s.save("vocabulary.yaml", typedVocabulary)
	for text, want := range map[string]string{
		"vocabulary: v\nprojects: [a]":                                  "f.yaml:2: EPAL has no projects",
		"vocabulary: v\nactions: {a: , b: {parent: a}}":                 `f.yaml:2: action "b" is in a group`,
		"vocabulary: v\npurposes:\n  a:\n  b:\n  c: {parent: [a, b]}\n": `f.yaml:5: purpose "c" has several parents`,
		policyIf(`C.Country == "\x01"`):                                 `f.yaml:9: "\x01" holds the character U+0001`,
		policyIf(`agreement("licence")`):                                "f.yaml:9: ",
	} {
		if text, err := engine.ConvertToXML(s.save("f.yaml", text)); text != nil || !strings.Contains(s.mistakes(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
