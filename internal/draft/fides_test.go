package draft_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/draft"
	"github.com/pgepal/pgepal/internal/draft/fides"
	"github.com/pgepal/pgepal/internal/draft/propose"
	"github.com/pgepal/pgepal/internal/pgtest"
)

const (
	members = `CREATE TABLE members (id int PRIMARY KEY, first_name text, email text, password text, religion text, "C1" text, doc jsonb);
		CREATE TABLE films (title text)`
	dataset = `dataset:
  - fides_key: club
    collections:
      - name: members
        fields:
          - {name: c1, data_categories: [user.contact.phone_number]}
          - {name: id, data_categories: [system.operations], fides_meta: {primary_key: true}}
          - {name: email, data_categories: null}
          - name: doc
            fields: [{name: a, data_categories: [user.name]}, {name: b, data_categories: [user.location]}]
          - {name: emial, data_categories: [user.name]}
      - name: gone
`
)

func TestFideslangGivesTheVocabularyAndTheKeysOfProposals(t *testing.T) {
	t.Parallel()
	p := newProject(t, members)
	p.Taxonomies = []string{pgtest.Shared(t, "data/fideslang")}
	_, m := p.run()
	wantCategories(t, m, map[string]string{"members.first_name": "user.name.first", "members.email": "user.contact.email", "films.title": "none"})
	taxonomy, err := fides.ReadTaxonomy(p.Taxonomies)
	must(t, err)
	v := m.Policy.Vocabulary()
	if len(v.DataCategories().IDs()) != len(taxonomy.Categories) || len(v.Purposes().IDs()) != len(taxonomy.Uses) ||
		!v.DataCategories().Within("user.contact.address.city", "user.contact") || !v.Purposes().Within("marketing.communications.email", "marketing") {
		t.Errorf("the vocabulary is\n%s", p.read("vocabulary.yaml"))
	}
	for _, c := range propose.Concepts() {
		if !v.DataCategories().Has(c.Fides[0]) {
			t.Errorf("Fideslang has no %s", c.Fides[0])
		}
	}
	for category, allowed := range map[string]bool{
		"user.contact.email": true, "user.demographic.gender": true, "user.demographic.religious_belief": false, "user.authorization.password": false, "user.health_and_medical": false,
	} {
		ruling := m.Policy.Decide(engine.Request{UserCategory: "application", DataCategory: category, Purpose: m.Logins[0].DefaultPurpose[0], Action: "read"}, nil).Ruling
		if (ruling == engine.Allow) != allowed {
			t.Errorf("the starter policy's ruling on %s is %v", category, ruling)
		}
	}

	p.exec("ALTER TABLE members ADD phone text")
	p.Taxonomies = nil
	_, m = p.run()
	wantCategories(t, m, map[string]string{"members.phone": "user.contact.phone_number"})
}

func TestADatasetGivesCategoriesAlsoWithoutATaxonomy(t *testing.T) {
	t.Parallel()
	p := newProject(t, members)
	p.Datasets = []string{p.write("dataset.yml", dataset)}
	report, m := p.run()
	wantCategories(t, m, map[string]string{
		"members.C1": "user.contact.phone_number", "members.id": "system.operations", "members.email": "user.contact.email", "members.doc": "user.location user.name",
	})
	wantText(t, strings.Join(report.Notes, "\n"), `dataset.yml:11: public.members has no column "emial"; did you mean "email"?`, `dataset.yml:12: no table "gone"`)
	wantText(t, p.read("deploymap.yaml"), "sure: line 6 of dataset.yml says so")
}

func TestMistakesInFidesFilesAreNamedBeforeTheDatabaseIsRead(t *testing.T) {
	t.Parallel()
	for _, c := range [][3]string{
		{"data_category: [{fides_key: a, parent_key: usr}, {fides_key: user}]", "", `t.yml:1: unknown parent_key "usr"; did you mean "user"?`},
		{"data_category: [{fides_key: a, parent_key: b}, {fides_key: b, parent_key: a}]", "", "go round in a circle"},
		{"data_category:\n- name: A", "", "t.yml:2: this term has no fides_key"},
		{"data_category: [{fides_key: 1 a}]", "", "cannot be the id of a term"},
		{dataset, "", `no list under "data_category:"`},
		{"data_category: [{fides_key: user.contact.phone}]", dataset, `d.yml:6: unknown data category "user.contact.phone_number"; did you mean "user.contact.phone"?`},
		{"data_use: [{fides_key: a}]", "data_use: []", `no "collections:"`},
	} {
		p := &project{t, draft.Options{Upstream: "host=/nonexistent", Mapping: t.TempDir() + "/deploymap.yaml"}}
		if p.Taxonomies = []string{p.write("t.yml", c[0])}; c[1] != "" {
			p.Datasets = []string{p.write("d.yml", c[1])}
		}
		_, err := draft.Run(t.Context(), p.Options)
		wantText(t, fmt.Sprint(err), c[2])
	}
}
