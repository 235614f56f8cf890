package enforce

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pgepal/pgepal/internal/credential"
	"github.com/pgepal/pgepal/internal/facts"
	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const projectSetting = "epal.project"

// credentials returns those in force, the token before the certificate. The first names the person.
func (c *client) credentials(s *settings) (all []*credential.Credential) {
	if value := s.values[credentialSetting]; value != "" {
		if token, err := c.token(value); err == nil {
			all = append(all, token)
		}
	}
	if certificate, _ := c.certificate(); certificate != nil {
		all = append(all, certificate)
	}
	return all
}

// asker returns who is asking: the person whom a credential names, or else the role.
func (c *client) asker(s *settings) facts.Asker {
	who := facts.Asker{User: c.Role, Project: s.projectID()}
	if all := c.credentials(s); all != nil {
		who.Issuer, who.User, who.Credential = all[0].Issuer, all[0].Subject, all[0].ID
	}
	return who
}

// expiry returns the moment at which the first of the credentials expires, or zero.
func (c *client) expiry(s *settings) (first time.Time) {
	for _, held := range c.credentials(s) {
		first = sooner(first, held.Expires)
	}
	return first
}

// sooner takes zero for never.
func sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// heldCategories returns the login's user categories and those that its credentials grant.
func (c *client) heldCategories(s *settings) []string {
	var granted []string
	for _, held := range c.credentials(s) {
		issuer, values := c.Mapping.Issuers[held.Issuer], []string{""}
		if issuer.GrantClaim != "" {
			values = held.Claim(issuer.GrantClaim)
		}
		for _, value := range values {
			granted = append(granted, issuer.Grants[value]...)
		}
	}
	return c.withCategories(granted)
}

// grantableCategories returns every user category that the login could have, given the right credential.
func (c *client) grantableCategories() []string {
	return c.withCategories(c.Mapping.UserCategories(c.login))
}

func (c *client) withCategories(more []string) []string {
	if more == nil {
		return c.login.UserCategories
	}
	return slices.DeleteFunc(c.Mapping.Policy.Vocabulary().UserCategories().IDs(), func(id string) bool {
		return !slices.Contains(more, id) && !slices.Contains(c.login.UserCategories, id)
	})
}

const presentHint = "SET epal.credential = '…'"

func (c *client) mayPresent(value string) *denial {
	if value == "" || c.login.Unrestricted {
		return nil
	}
	if c.login.Issuers == nil {
		return &denial{reason: notEntitled, message: "the login " + c.Role + " accepts no credentials", hint: "List their `issuers` in its entry in the mapping."}
	}
	_, err := c.token(value)
	switch {
	case errors.Is(err, credential.ErrExpired):
		return c.adviseLocally(&denial{reason: notEntitled, message: "the credential has expired", hint: "Present a new one: " + presentHint + "."})
	case err != nil:
		return &denial{reason: notEntitled, message: "the credential is not accepted: " + err.Error(), hint: "This login accepts those of: " + listed(c.login.Issuers) + "."}
	}
	return nil
}

func (s *settings) projectID() string { return strings.TrimSpace(s.values[projectSetting]) }

// project returns the declared project, or nil.
func (c *client) project(s *settings) *mapping.Project {
	return c.Mapping.Projects[s.projectID()]
}

// projectsOf returns the projects that someone is a member of.
func (c *client) projectsOf(who facts.Asker) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c.Mapping.Projects)), func(id string) bool {
		return !c.Mapping.IsMember(c.Mapping.Projects[id], who.Issuer, who.User)
	})
}

// mayJoin checks the declaration of a project. Where a credential may name the person, it can come later.
func (c *client) mayJoin(value string) *denial {
	who := facts.Asker{User: c.Role, Project: strings.TrimSpace(value)}
	if who.Project == "" || c.login.Unrestricted || c.login.Issuers != nil && c.Mapping.Projects[who.Project] != nil {
		return nil
	}
	return c.membership(who)
}

func (c *client) membership(who facts.Asker) *denial {
	project := c.Mapping.Projects[who.Project]
	if project != nil && c.Mapping.IsMember(project, who.Issuer, who.User) {
		return nil
	}
	own := c.projectsOf(who)
	d := &denial{reason: notEntitled, message: "the user is not a member of the project " + who.Project, hint: "The user is a member of none."}
	if len(own) > 0 {
		d.hint = "The user is a member of: " + listed(own) + "."
	}
	if project == nil {
		d.message, d.hint = "the declared project is not in the mapping", fmt.Sprintf("There is no %.80q%s %s", who.Project, cmp.Or(problem.DidYouMean(who.Project, own), "."), d.hint)
	}
	return d
}

func (c *client) serves(project *mapping.Project, purpose string) bool {
	purposes := c.Mapping.Policy.Vocabulary().Purposes()
	return project == nil || slices.ContainsFunc(project.Purposes, func(top string) bool { return purposes.Within(purpose, top) })
}

// stillEntitled checks the declarations in force together. Since each was made, a credential may have expired or
// been exchanged, and a reload may have taken a right away.
func (c *client) stillEntitled(s *settings) *denial {
	for _, name := range []string{credentialSetting, purposeSetting, userCategorySetting} {
		if d := c.entitled(name, s.values[name]); d != nil {
			return d
		}
	}
	if _, err := c.certificate(); err != nil {
		return &denial{reason: notEntitled, message: "the client certificate is not accepted: " + err.Error(), hint: "Connect again with a new one."}
	}
	for _, id := range splitList(s.values[userCategorySetting]) {
		if !slices.Contains(c.heldCategories(s), id) {
			return &denial{reason: notEntitled, message: "no credential in force grants the user category " + id, hint: "Present one that does: " + presentHint + "."}
		}
	}
	if s.projectID() == "" {
		return nil
	}
	who := c.asker(s)
	if d := c.membership(who); d != nil {
		return d
	}
	for _, purpose := range c.purposes(s) {
		if project := c.project(s); !c.serves(project, purpose) {
			return &denial{reason: notEntitled, message: fmt.Sprintf("%s is not a purpose of the project %s", purpose, who.Project),
				hint: "Its purposes are: " + listed(project.Purposes) + "."}
		}
	}
	return nil
}
