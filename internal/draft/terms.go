package draft

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/draft/fides"
	"github.com/pgepal/pgepal/internal/draft/propose"
	"github.com/pgepal/pgepal/internal/draft/splice"
)

// terms is a hierarchy, each term after its parent.
type terms []fides.Term

// outline reads lines of "id: description", each indented below its parent.
func outline(text string) (all terms) {
	var above []string
	for line := range strings.Lines(strings.Trim(text, "\n")) {
		depth := len(line) - len(strings.TrimLeft(line, "\t"))
		id, description, _ := strings.Cut(strings.TrimSpace(line), ": ")
		t := fides.Term{Key: id, Description: description}
		if above = append(above[:depth], id); depth > 0 {
			t.Parent = above[depth-1]
		}
		all = append(all, t)
	}
	return all
}

var ownCategories = outline(`
personal-data: Anything about a person who can be identified
	ordinary: What most work with people's records needs
		identifier: A key that stands for a person
		name: A person's name, or part of it
		username: The name under which a person signs in
		contact: Ways to reach a person
			email: An e-mail address
			phone: A phone or fax number
			postal-address: An address, or part of it
			online-profile: A personal web site, or an account elsewhere
		demographic: Nationality, family, education and the like
			birth-date: A date of birth, or an age
			gender: Sex, gender or a form of address
		photo: A picture of a person
		location: Where a person is or was
		device: What tells a person's device from others
			ip-address: An IP address
		employment: A person's job and its history
		profile: That a person is on record, and what else is noted there
		activity: What a person did, and when
			purchases: Orders, bookings and payments
		free-text: Notes and documents, which may hold anything
	sensitive: What does the most harm in the wrong hands
		credential: Passwords, their hashes, and tokens
		financial: A person's money
			payment-card: A card's number, expiry date or security code
			bank-account: An account's number
			income: Pay, wealth and credit
		government-id: A national, tax, passport or licence number
		health: Conditions, treatment and health insurance
		biometric: Fingerprints, face templates and genetic data
		ethnicity: Racial or ethnic origin
		belief: Religion, politics and union membership
		sexuality: Sex life and orientation
		criminal-record: Offences and convictions
`)

var ownPurposes = outline(`
service: Giving people what they asked for
	authentication: Checking who someone is
	payment: Taking and making payments
	support: Answering a person's questions
analytics: Counting and reporting
marketing: Advertising to people
`)

func (ts terms) find(id string) (fides.Term, bool) {
	if i := slices.IndexFunc(ts, func(t fides.Term) bool { return t.Key == id }); i >= 0 {
		return ts[i], true
	}
	return fides.Term{}, false
}

func (ts terms) has(id string) bool {
	_, found := ts.find(id)
	return found
}

// lineage returns a term's ancestors from the top, and then the term. One that is not here is a key of Fideslang.
func (ts terms) lineage(id string) terms {
	if id == "" {
		return nil
	}
	t, found := ts.find(id)
	if !found {
		t = fides.Term{Key: id, Parent: fides.ParentOf(id)}
	}
	return append(ts.lineage(t.Parent), t)
}

func (ts terms) within(id string, ancestors ...string) bool {
	return slices.ContainsFunc(ts.lineage(id), func(t fides.Term) bool { return slices.Contains(ancestors, t.Key) })
}

// missing returns what a vocabulary lacks of some terms, with those of their ancestors that it lacks too.
func (ts terms) missing(ids []string, has func(string) bool) (lacking terms) {
	for _, id := range ids {
		line := ts.lineage(id)
		from := len(line)
		for from > 0 && !has(line[from-1].Key) && !lacking.has(line[from-1].Key) {
			from--
		}
		lacking = append(lacking, line[from:]...)
	}
	return lacking
}

func (ts terms) entries() (entries []splice.Entry) {
	for _, t := range ts {
		var fields []string
		if t.Parent != "" {
			fields = append(fields, "parent: "+splice.Scalar(t.Parent))
		}
		if t.Description != "" {
			fields = append(fields, "description: "+splice.Scalar(t.Description))
		}
		entries = append(entries, splice.Entry{Key: t.Key, Value: "{" + strings.Join(fields, ", ") + "}"})
	}
	return entries
}

// scheme is the terms in which a draft speaks: our own, or those of Fideslang.
type scheme struct {
	categories, purposes             terms
	categoryOf                       map[*propose.Concept]string
	service, authentication, payment string
}

// newScheme takes the ids that an earlier draft's vocabulary has, if there is one, so as to go on in its terms.
func newScheme(taxonomy *fides.Taxonomy, dataset bool, existing map[string]bool) *scheme {
	s := &scheme{
		categories: ownCategories, purposes: ownPurposes, categoryOf: map[*propose.Concept]string{},
		service: "service", authentication: "authentication", payment: "payment",
	}
	if uses := terms(taxonomy.Uses); uses.has("essential.service") {
		s.purposes, s.service = uses, "essential.service"
		s.authentication, s.payment = uses.nearest(s.service+".authentication"), uses.nearest(s.service+".payment_processing")
	} else if uses != nil {
		s.purposes = slices.Concat(uses, ownPurposes.missing([]string{s.authentication, s.payment}, uses.has))
	}
	inFides := taxonomy.Categories != nil || existing == nil && dataset || !existing["personal-data"] &&
		slices.ContainsFunc(propose.Concepts(), func(c *propose.Concept) bool { return existing[c.Fides[0]] })
	if inFides {
		s.categories = taxonomy.Categories
	}
	for _, c := range propose.Concepts() {
		if s.categoryOf[c] = c.Category; inFides {
			// A key that the taxonomy lacks is added to it: the one above would also cover what is less sensitive.
			i := slices.IndexFunc(c.Fides, func(key string) bool { return existing[key] || s.categories.has(key) })
			s.categoryOf[c] = c.Fides[max(0, i)]
		}
	}
	return s
}

// nearest returns a dotted key, or else the first above it that is here.
func (ts terms) nearest(key string) string {
	for key != "" && !ts.has(key) {
		key = fides.ParentOf(key)
	}
	return key
}

// fidesSensitive has the keys of Fideslang that are sensitive and that no concept stands for.
var fidesSensitive = []string{"user.authorization", "user.credentials", "user.government_id", "user.payment", "user.childrens"}

// standingFor returns the categories of the concepts that lie within one of our own.
func (s *scheme) standingFor(own ...string) (ids []string) {
	for _, c := range propose.Concepts() {
		if ownCategories.within(c.Category, own...) && !slices.Contains(ids, s.categoryOf[c]) {
			ids = append(ids, s.categoryOf[c])
		}
	}
	return ids
}

// ordinary returns the fewest categories that cover all which is not sensitive, and nothing that is.
func (s *scheme) ordinary(all terms) (ids []string) {
	sensitive, mixed := append(s.standingFor("sensitive"), fidesSensitive...), map[string]bool{"": true}
	for _, t := range all {
		if all.within(t.Key, sensitive...) {
			for _, above := range all.lineage(t.Key) {
				mixed[above.Key] = true
			}
		}
	}
	for _, t := range all {
		if !mixed[t.Key] && mixed[t.Parent] {
			ids = append(ids, t.Key)
		}
	}
	return ids
}

func (ts terms) ids() (ids []string) {
	for _, t := range ts {
		ids = append(ids, t.Key)
	}
	return ids
}
