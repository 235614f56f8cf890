package mapping

import (
	"errors"
	"os"
	"slices"
	"strings"
	"time"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/problem"
)

var topLevelKeys = []string{
	"version", "listen", "upstream", "policy", "mode", "state_dir", "unmapped", "not_applicable",
	"tls", "audit", "console", "metrics", "limits", "catalog",
	"actions", "logins", "tables", "functions", "containers", "obligations", "projects", "issuers", "requirements",
}

// loader reads the parts of a mapping that name terms of the vocabulary.
type loader struct {
	*reader
	vocabulary *engine.Vocabulary // nil if it could not be read; names then go unchecked
	sound      bool               // whether more of the vocabulary than its ids can be relied on
	trusted    map[string]*Issuer
	described  map[string]map[string]bool // the attributes that profiles and metadata give
}

// Load reads a mapping with its policy and vocabulary. It does not connect to the database.
// The error lists every mistake in the three files, one a line, each with its file and line.
func Load(path string) (*Mapping, error) {
	draft, err := Inspect(path)
	if err != nil {
		return nil, err
	}
	return draft.Mapping, nil
}

// mapping reads as much as it can, whatever the mistakes.
func (l *loader) mapping(path string, root *yaml.Node) *Mapping {
	// Keys that start with x- are a place to define anchors.
	entries := slices.DeleteFunc(l.entries(root, "the mapping"), func(e entry) bool { return strings.HasPrefix(e.name, "x-") })
	top := l.sectionOf(root, entries, "the mapping", topLevelKeys)

	if version := l.text(top.get("version"), "version"); version != "" && version != "1" {
		l.fail(top.get("version"), "this pgepal reads version 1 of the mapping, not %q", version)
	}
	m := &Mapping{
		File:               path,
		SHA256:             l.sha256,
		Listen:             l.listen(top.get("listen")),
		Upstream:           l.upstream(top.require("upstream", "postgres://postgres@127.0.0.1:5432/shop")),
		StateDir:           l.stateDir(top.get("state_dir")),
		Observe:            top.choice("mode", "enforce", "observe") == "observe",
		AllowUnmapped:      top.choice("unmapped", "deny", "allow") == "allow",
		AllowNotApplicable: top.choice("not_applicable", "deny", "allow") == "allow",
		TLS:                l.tls(top.get("tls")),
		Audit:              l.audit(top.get("audit")),
		Limits:             l.limits(top.get("limits")),
		Catalog:            l.catalog(top.get("catalog")),
		Console:            l.console(top.get("console")),
		Metrics:            l.metrics(top.get("metrics")),
	}

	m.Policy = l.policy(top.require("policy", "policy.xml"))
	m.Actions = l.actions(top.require("actions", "{select: read, insert: store, update: update, delete: delete}"))
	l.trusted, l.described = l.issuers(top.get("issuers")), map[string]map[string]bool{}
	m.Issuers, m.constants = l.trusted, l.described
	m.Projects = l.projects(top.get("projects"))
	m.places = l.requirements(top.get("requirements"), m.Policy)
	m.Logins = l.logins(top.require("logins", "[{role: postgres, unrestricted: true}]"), m.Observe)
	m.Tables = l.tables(top.get("tables"))
	m.Functions = l.functions(top.get("functions"))
	m.Containers = l.containers(top.get("containers"))
	m.Obligations = l.obligations(top.get("obligations"))

	m.warnings = l.warnings
	return m
}

// policy finds the vocabulary even if the policy has mistakes, so that the mapping's are found in the same run.
func (l *loader) policy(n *yaml.Node) *engine.Policy {
	path := l.path(l.text(n, "policy"))
	if path == "" {
		return nil
	}
	if _, err := os.Stat(path); err != nil {
		l.fail(n, "cannot read the policy %s: %v; a relative path starts at this file's folder", path, errors.Unwrap(err))
		return nil
	}
	policy, err := engine.LoadPolicy(path)
	if err == nil {
		l.vocabulary, l.sound = policy.Vocabulary(), true
		return policy
	}
	var mistakes problem.List
	if errors.As(err, &mistakes) {
		l.problems = append(l.problems, mistakes...)
	} else {
		l.fail(n, "%v", err)
	}
	l.vocabulary, l.sound = engine.VocabularyOf(path)
	return nil
}

// Warnings returns what an operator should know of a mapping that is valid all the same: the policy's warnings,
// and what this version accepts but does not carry out. Each begins with a file.
func (m *Mapping) Warnings(now time.Time) []string {
	warnings := slices.Clone(m.Policy.Warnings(now))
	byLine := func(a, b problem.Problem) int { return a.Line - b.Line }
	for _, w := range slices.Compact(slices.SortedStableFunc(slices.Values(m.warnings), byLine)) {
		warnings = append(warnings, w.String())
	}
	return warnings
}
