// Package policytest runs a file of requests and statements against the rulings that its author expects.
package policytest

import (
	"path/filepath"
	"slices"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/yamlfile"
)

// File is a file of tests.
type File struct {
	Path string
	// Policy and Mapping are the paths of those that it names, if it does.
	Policy, Mapping string

	tests []test
}

// test has either a request or a statement.
type test struct {
	name      string
	line      int
	request   *request
	statement *statement
	want      expectation
}

const fileNeeds = "it needs tests: a list of requests or statements, each with its ruling"

type reader struct{ *yamlfile.Reader }

// Load reads a file in YAML, or in JSON with one test a line. The error lists every mistake.
func Load(path string) (*File, error) {
	var problems problem.List
	r := reader{&yamlfile.Reader{File: path, Problems: &problems}}
	f := &File{Path: path}
	if raw := r.Read("file of tests"); raw != nil {
		for _, n := range r.testNodes(raw, f) {
			f.tests = append(f.tests, r.test(n))
		}
	}
	if len(f.tests) == 0 && len(problems) == 0 {
		r.FailAt(0, "the file has no test; %s", fileNeeds)
	}
	return f, problems.Err()
}

// NeedsDatabase reports whether any of the tests is of a statement.
func (f *File) NeedsDatabase() bool {
	return slices.ContainsFunc(f.tests, func(t test) bool { return t.statement != nil })
}

func (r reader) testNodes(raw []byte, f *File) []*yaml.Node {
	lines, is := r.JSONLines(raw)
	wholeFile := len(lines) == 1 && slices.ContainsFunc(r.Entries(lines[0], "a test"), func(e yamlfile.Entry) bool { return e.Name == "tests" })
	if is && !wholeFile {
		return lines
	}
	root := r.Parse(yamlfile.FromJSON(raw), fileNeeds)
	if !yamlfile.Is(root, yaml.MappingNode) {
		return yamlfile.Items(root)
	}
	top := r.Top(root, "a file of tests", "policy", "mapping", "description", "tests")
	f.Policy, f.Mapping = r.path(top.Get("policy"), "policy"), r.path(top.Get("mapping"), "mapping")
	return yamlfile.Items(top.Get("tests"))
}

func (r reader) path(n *yaml.Node, what string) string {
	name := r.Text(n, what)
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(filepath.Dir(r.File), name)
}

// The keys of a test. Those in one list are the same key: as decide has it, in the singular, and as a rule has it.
var (
	nameKeys    = []string{"name", "id", "description"}
	userKeys    = []string{"user_categories", "user_category", "users", "user"}
	dataKeys    = []string{"data_categories", "data_category", "data"}
	purposeKeys = []string{"purposes", "purpose"}
	actionKeys  = []string{"actions", "action"}
	sqlKeys     = []string{"sql", "statement"}

	requestKeys   = slices.Concat(dataKeys, actionKeys, []string{"containers", "met"})
	statementKeys = slices.Concat(sqlKeys, []string{"role", "before", "settings", "application_name", "address", "rows", "tag"})
	testKeys      = slices.Concat(nameKeys, userKeys, purposeKeys, []string{"topic", "project", "expect", "expected"}, requestKeys, statementKeys, expectationKeys)
)

func (r reader) test(n *yaml.Node) test {
	t := test{line: n.Line}
	if !yamlfile.Is(n, yaml.MappingNode) {
		r.Fail(n, "a test must be keys with values, not %s", yamlfile.Describe(n))
		return t
	}
	s := r.Section(n, "a test", testKeys...)
	for _, key := range slices.Backward(nameKeys) {
		if s.Get(key) != nil {
			t.name = r.Text(s.Get(key), key)
		}
	}
	foreign, kind := statementKeys, "a statement, which has sql"
	if sql := r.oneOf(s, sqlKeys); sql != nil || s.Get("role") != nil && r.oneOf(s, dataKeys) == nil {
		t.statement = r.statement(s, sql)
		foreign, kind = requestKeys, "a request, which has no sql"
	} else {
		t.request = r.request(n, s)
	}
	for _, key := range foreign {
		if s.Get(key) != nil {
			r.Fail(s.Get(key), "%s is only for %s", key, kind)
		}
	}
	t.want = r.expectation(n, s)
	return t
}

// oneOf returns the value of whichever spelling of a key is there.
func (r reader) oneOf(s yamlfile.Section, spellings []string) (value *yaml.Node) {
	found := ""
	for _, key := range spellings {
		if n := s.Get(key); n != nil && value != nil {
			r.Fail(n, "%s and %s mean the same; keep one", found, key)
		} else if n != nil {
			value, found = n, key
		}
	}
	return value
}

// texts is not nil if the key is there.
func (r reader) texts(n *yaml.Node, what string) (texts []string) {
	if n != nil {
		texts = []string{}
	}
	for _, item := range yamlfile.Items(n) {
		texts = append(texts, r.Text(item, what))
	}
	return texts
}

// bags reads names with a value or a list of them. The values are kept exactly.
func (r reader) bags(n *yaml.Node, what string) map[string][]string {
	bags := map[string][]string{}
	for _, e := range r.Entries(n, what) {
		bags[e.Name] = []string{}
		for _, item := range yamlfile.Items(e.Value) {
			bags[e.Name] = append(bags[e.Name], r.Literal(item, e.Name))
		}
	}
	return bags
}
