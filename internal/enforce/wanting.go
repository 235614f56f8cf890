package enforce

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/facts"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// addWants makes a denial say what the user can go and do about it: meet requirements, declare a project, or
// present a credential.
func (s sight) addWants(d *denial, accesses []lineage.Access, purposes []string) {
	if missing, possible := s.missing(accesses, purposes, s.userCategories(s.settings)); possible && len(missing) > 0 {
		var names, remedies []string
		for _, r := range missing {
			names, remedies = append(names, r.String()), append(remedies, s.remedy(s, r))
		}
		d.message, d.hint = d.message+" without "+strings.Join(names, " and "), strings.Join(remedies, "\n")
		return
	}
	own := s.projectsOf(s.asker(s.settings))
	for _, id := range own[:min(len(own), 32)] {
		in := s
		if in.settings = s.settings.with(projectSetting, id); in.settings == s.settings || s.stillEntitled(in.settings) != nil {
			continue
		}
		if _, possible := in.missing(accesses, purposes, s.userCategories(s.settings)); possible {
			d.hint = "This user may within a project: SET epal.project = " + sqltext.QuoteString(id) + "."
			return
		}
	}
	if s.login.Issuers == nil {
		return
	}
	for _, id := range s.grantableCategories() {
		if _, possible := s.missing(accesses, purposes, []string{id}); possible && !slices.Contains(s.heldCategories(s.settings), id) {
			d.hint = fmt.Sprintf("It needs a credential that grants the user category %s: %s.", id, presentHint)
			return
		}
	}
	// A hint with a declaration in it is one that has been tried.
	if s.credentials(s.settings) == nil && !strings.Contains(d.hint, "SET epal.") {
		d.hint = fmt.Sprintf("No credential is in force. This login accepts those of %s: %s.", listed(s.login.Issuers), presentHint)
	}
}

// adviseLocally words a hint for a login behind a pooler, which is denied a plain SET.
func (c *client) adviseLocally(d *denial) *denial {
	if d != nil && c.login.Pooled {
		d.hint = strings.ReplaceAll(d.hint, "SET epal.", "SET LOCAL epal.")
	}
	return d
}

// missing returns requirements with which the accesses would be allowed, and of which none can be left out.
func (s sight) missing(accesses []lineage.Access, purposes, userCategories []string) (needed []engine.Requirement, possible bool) {
	allows := func(assumed []engine.Requirement) bool {
		a := s.bestAnswer(accesses, purposes, userCategories, &containers{sight: s, assumed: assumed})
		return a.userCategory != "" && a.worst <= someRows
	}
	if needed = s.requirements; !allows(needed) {
		return nil, false
	}
	// By halves, since a policy may have an agreement for each of many data sets. What the policy names last goes
	// first, so that of two ways the earlier rule's is told.
	for size := len(needed); size > 0; size /= 2 {
		for end := len(needed); end > 0; end = max(end-size, 0) {
			if rest := slices.Concat(needed[:max(end-size, 0)], needed[end:]); allows(rest) {
				needed = rest
			}
		}
	}
	return needed, true
}

// remedy says what to do about one requirement, and where.
func (c *client) remedy(s sight, r engine.Requirement) string {
	who := c.asker(s.settings)
	deed := map[string]string{
		"agreement": "Accept the agreement " + r.ID, "payment": "Pay for " + r.ID, "fill_in_form": "Fill in the form " + r.ID,
		facts.Signed: "Sign the statement " + r.ID, "register_user": "Register as a user", facts.RegisterProject: "Register the project " + who.Project,
	}[r.Kind]
	switch {
	case r.Kind == facts.Revealed:
		deed = c.revealing(r.ID)
	case r.Kind == facts.Spend && who.Credential == "":
		deed = fmt.Sprintf("Present a credential, of which %s spends a use: %s", r.ID, presentHint)
	case r.Kind == facts.Spend:
		deed = fmt.Sprintf("This credential has spent its %d uses of %s; its issuer can give another", r.Uses, r.ID)
	case r.Kind == facts.RegisterProject && who.Project == "":
		return "Declare a registered project: SET epal.project = '…'."
	}
	if place := c.Mapping.Where(r); place != "" {
		return deed + ": " + place
	}
	if !facts.Stored(r.Kind) {
		return deed + "."
	}
	return deed + ", and have that recorded: " + factCommand(r, who)
}

func (c *client) revealing(name string) string {
	container, attribute := c.attributeNamed(name)
	switch source := c.Mapping.Containers[container][attribute]; {
	case source != nil && source.From == "session":
		return fmt.Sprintf("State %s, which goes on record: SET %s = '…'", name, source.Setting)
	case source != nil && source.From == "credential":
		return fmt.Sprintf("Present a credential with the claim %s, which goes on record: %s", source.Claim, presentHint)
	}
	return "The mapping must give " + name + " a value"
}

func factCommand(r engine.Requirement, who facts.Asker) string {
	words := []string{"pgepal", "facts", "add", r.Kind}
	if r.ID != "" {
		words = append(words, r.ID)
	}
	switch {
	case r.Kind == facts.RegisterProject:
		words = append(words, "--project", who.Project)
	case who.Issuer != "":
		words = append(words, "--user", who.User, "--issuer", who.Issuer)
	default:
		words = append(words, "--user", who.User)
	}
	for i, word := range words {
		words[i] = problem.ShellWord(word)
	}
	return strings.Join(words, " ")
}
