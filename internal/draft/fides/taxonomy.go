// Package fides reads the files of Fideslang: taxonomies and datasets.
package fides

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/yamlfile"
)

// Term is a data category or a data use.
type Term struct {
	Key, Parent, Description string

	file string
	line int
}

// Taxonomy has each term after its parent.
type Taxonomy struct{ Categories, Uses []Term }

// ReadTaxonomy reads files, and the YAML files in folders. A later file may extend or redefine an earlier one's terms.
func ReadTaxonomy(paths []string) (*Taxonomy, error) {
	var t Taxonomy
	var problems problem.List
	for _, path := range paths {
		files, before := yamlFiles(path), len(t.Categories)+len(t.Uses)+len(problems)
		for _, file := range files {
			r := &yamlfile.Reader{File: file, Problems: &problems}
			top := open(r, "taxonomy")
			t.Categories = append(t.Categories, terms(r, top["data_category"])...)
			t.Uses = append(t.Uses, terms(r, top["data_use"])...)
			if top["data_subject"] != nil && len(paths) > 1 {
				before-- // it comes with the others, and has no counterpart in a vocabulary
			}
		}
		if len(t.Categories)+len(t.Uses)+len(problems) == before {
			problems.Add(path, 0, `no list under "data_category:" or "data_use:" is here; give Fideslang's data_categories.yml or data_uses.yml, or their folder`)
		}
	}
	t.Categories, t.Uses = ordered(t.Categories, &problems), ordered(t.Uses, &problems)
	return &t, problems.Err()
}

func yamlFiles(path string) (files []string) {
	entries, err := os.ReadDir(path)
	if err != nil {
		return []string{path}
	}
	for _, e := range entries {
		if extension := strings.ToLower(filepath.Ext(e.Name())); (extension == ".yml" || extension == ".yaml") && e.Name()[0] != '.' {
			files = append(files, filepath.Join(path, e.Name()))
		}
	}
	return files
}

func open(r *yamlfile.Reader, what string) map[string]*yaml.Node {
	raw := r.Read(what)
	if raw == nil {
		return nil
	}
	return fields(r, r.Parse(raw, "it should be a "+what+" in Fideslang's YAML"), "a "+what)
}

// fields leaves out those without a value. Fides has many keys that are not ours to check.
func fields(r *yamlfile.Reader, n *yaml.Node, what string) map[string]*yaml.Node {
	values := map[string]*yaml.Node{}
	for _, e := range r.Entries(n, what) {
		if !yamlfile.IsNull(e.Value) && (!yamlfile.Is(e.Value, yaml.ScalarNode) || yamlfile.Resolve(e.Value).Value != "") {
			values[e.Name] = e.Value
		}
	}
	return values
}

var usableKey = regexp.MustCompile(`^[\pL_][\pL\d_-]*(\.[\pL\d_-]+)*$`)

func key(r *yamlfile.Reader, n *yaml.Node, what string) string {
	text := r.Text(n, what)
	if text != "" && (!usableKey.MatchString(text) || text == "none") {
		r.Fail(n, `%q cannot be the id of a term: begin with a letter, use letters, digits, "_", "-" and ".", and avoid "none"`, text)
		return ""
	}
	return text
}

func terms(r *yamlfile.Reader, list *yaml.Node) (all []Term) {
	for _, item := range yamlfile.Items(list) {
		f := fields(r, item, "a term")
		if f["fides_key"] == nil {
			r.Fail(item, "this term has no fides_key")
		} else if id := key(r, f["fides_key"], "fides_key"); id != "" {
			description := strings.Join(strings.Fields(r.Text(cmp.Or(f["description"], f["name"]), "description")), " ")
			all = append(all, Term{id, key(r, f["parent_key"], "parent_key"), description, r.File, item.Line})
		}
	}
	return all
}

// ParentOf returns the key that a dotted key extends, or "".
func ParentOf(key string) string { return key[:max(0, strings.LastIndexByte(key, '.'))] }

// ordered puts children after their parents. A file that only extends Fideslang names parents that it lacks,
// which the dots in its keys then supply.
func ordered(terms []Term, problems *problem.List) (sorted []Term) {
	byKey, children := map[string]Term{}, map[string][]string{}
	for _, t := range terms {
		byKey[t.Key] = t
	}
	for i := 0; i < len(terms); i++ {
		t := byKey[terms[i].Key]
		t.Parent = cmp.Or(t.Parent, ParentOf(t.Key))
		if _, known := byKey[t.Parent]; !known && t.Parent != "" {
			if t.Parent != ParentOf(t.Key) {
				problems.Add(t.file, t.line, "unknown parent_key %q%s", t.Parent, problem.Suggest(t.Parent, slices.Collect(maps.Keys(byKey))))
			}
			byKey[t.Parent] = Term{Key: t.Parent}
			terms = append(terms, byKey[t.Parent])
		}
		byKey[t.Key], children[t.Parent] = t, append(children[t.Parent], t.Key)
	}
	var descend func(parent string)
	descend = func(parent string) {
		for _, key := range children[parent] {
			if t, pending := byKey[key]; pending {
				delete(byKey, key)
				sorted = append(sorted, t)
				descend(key)
			}
		}
	}
	descend("")
	if left := slices.Sorted(maps.Keys(byKey)); left != nil {
		t := byKey[left[0]]
		*problems = append(*problems, problem.Problem{File: t.file, Line: t.line, Message: fmt.Sprintf("the parents of %q go round in a circle", t.Key)})
	}
	return sorted
}
