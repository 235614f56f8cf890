package draft

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/draft/splice"
	"github.com/pgepal/pgepal/internal/yamlfile"
)

// folder is what is there of an earlier draft. The mapping names the policy, and the policy the vocabulary.
type folder struct {
	mapping, policy, vocabulary *file

	mapped *splice.Document // nil without a mapping
	// terms is nil without a vocabulary, and for one in XML, which is never added to.
	terms      *splice.Document
	categories map[string]bool // nil without a vocabulary
}

func openFolder(mappingPath string) (f *folder, err error) {
	f = &folder{}
	if f.mapping, err = readFile(mappingPath); err != nil {
		return nil, err
	}
	policy := "policy.yaml"
	if f.mapping.exists {
		if f.mapped, err = splice.Parse(mappingPath, f.mapping.before); err != nil {
			return nil, err
		}
		policy = cmp.Or(f.setting("policy"), policy)
	}
	if !filepath.IsAbs(policy) {
		policy = filepath.Join(filepath.Dir(mappingPath), policy)
	}
	if f.policy, err = readFile(policy); err != nil {
		return nil, err
	}
	return f, f.openVocabulary()
}

// setting returns a top-level value of the mapping, or "".
func (f *folder) setting(key string) string {
	if f.mapped == nil || !yamlfile.Is(f.mapped.Get(f.mapped.Root, key), yaml.ScalarNode) {
		return ""
	}
	return strings.TrimSpace(yamlfile.Resolve(f.mapped.Get(f.mapped.Root, key)).Value)
}

func isXML(path string) bool { return strings.EqualFold(filepath.Ext(path), ".xml") }

func (f *folder) openVocabulary() (err error) {
	path := filepath.Join(filepath.Dir(f.policy.path), "vocabulary.yaml")
	switch {
	case f.policy.exists:
		policy, err := engine.LoadPolicy(f.policy.path)
		if err != nil {
			return err
		}
		path, f.categories = policy.Vocabulary().File(), map[string]bool{}
		for _, id := range policy.Vocabulary().DataCategories().IDs() {
			f.categories[id] = true
		}
	case isXML(f.policy.path):
		return fmt.Errorf("%s names the policy %s, which does not exist", f.mapping.path, f.policy.path)
	}
	if f.vocabulary, err = readFile(path); err != nil || !f.vocabulary.exists || isXML(path) {
		return err
	}
	if f.terms, err = splice.Parse(path, f.vocabulary.before); err == nil {
		f.categories = f.defined("data_categories")
	}
	return err
}

// defined returns the ids in a section of the vocabulary, which is a map or a list.
func (f *folder) defined(section string) map[string]bool {
	ids := map[string]bool{}
	for _, item := range yamlfile.Items(f.terms.Get(f.terms.Root, section)) {
		if !yamlfile.Is(item, yaml.MappingNode) {
			ids[yamlfile.Resolve(item).Value] = true
			continue
		}
		for _, e := range f.terms.Reader.Entries(item, section) {
			ids[e.Name] = true
		}
	}
	return ids
}
