package schemas_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

var loaders = map[string]struct {
	source  string
	load    func(path string) error
	foreign string // the key by which the loader knows a file of another kind, and reads no further
}{
	"policy":     {"../engine/internal/epalyaml", func(path string) error { _, err := engine.LoadPolicy(path); return err }, "upstream"},
	"vocabulary": {"../engine/internal/epalyaml", func(path string) error { _, err := engine.LoadVocabulary(path); return err }, "policy"},
	"mapping":    {"../sqlmap/mapping", func(path string) error { _, err := mapping.Load(path); return err }, ""},
}

// place is where a map with a fixed set of keys may stand. around makes a document that has the map there.
type place struct {
	path   string
	around func(any) any
}

func (p place) below(step string, wrap func(any) any) place {
	return place{p.path + "/" + step, func(v any) any { return p.around(wrap(v)) }}
}

func (p place) under(key string) place {
	return p.below(key, func(v any) any { return map[string]any{key: v} })
}

// eachFixedMap walks a schema, which must not refer to itself.
func eachFixedMap(s *jsonschema.Schema, at place, visit func(*jsonschema.Schema, place)) {
	if s == nil {
		return
	}
	if s.AdditionalProperties == false {
		visit(s, at)
		for key, inner := range s.Properties {
			eachFixedMap(inner, at.under(key), visit)
		}
	}
	for _, same := range slices.Concat(s.AllOf, s.AnyOf, []*jsonschema.Schema{s.Ref}) {
		eachFixedMap(same, at, visit)
	}
	if named, ok := s.AdditionalProperties.(*jsonschema.Schema); ok {
		eachFixedMap(named, at.under("NAME"), visit)
	}
	if item, ok := s.Items.(*jsonschema.Schema); ok {
		eachFixedMap(item, at.below("0", func(v any) any { return []any{v} }), visit)
	}
}

var (
	quotedWord = regexp.MustCompile(`"([a-z][a-z0-9_]*)"`)
	unknownKey = regexp.MustCompile(`unknown key "(\w+)"`)
)

// A loader's keys are among the quoted words of its source. Each word is tried in each place, to see which it takes.
func TestASchemaHasExactlyTheKeysOfItsLoaderAndDescribesEach(t *testing.T) {
	t.Parallel()
	for kind, loader := range loaders {
		words := quotedWords(t, loader.source)
		file, places := filepath.Join(t.TempDir(), kind+".yaml"), 0
		eachFixedMap(compile(t, kind), place{kind, func(v any) any { return v }}, func(s *jsonschema.Schema, at place) {
			tried := map[string]any{}
			for _, word := range slices.AppendSeq(slices.Clone(words), maps.Keys(s.Properties)) {
				tried[word] = map[string]any{}
			}
			if places++; at.path == kind {
				delete(tried, loader.foreign)
			}
			document, err := json.Marshal(at.around(tried))
			if err != nil || os.WriteFile(file, document, 0o600) != nil {
				t.Fatal("cannot write", file, err)
			}
			for _, refused := range unknownKey.FindAllStringSubmatch(fmt.Sprint(loader.load(file)), -1) {
				delete(tried, refused[1])
			}
			if got, want := slices.Sorted(maps.Keys(s.Properties)), slices.Sorted(maps.Keys(tried)); !slices.Equal(got, want) {
				t.Errorf("at %s the schema has\n%s\nand the loader takes\n%s", at.path, got, want)
			}
			for key, inner := range s.Properties {
				if inner.Description == "" && (inner.Ref == nil || inner.Ref.Description == "") {
					t.Errorf("%s/%s has no description", at.path, key)
				}
			}
		})
		if places < 5 {
			t.Errorf("only %d places were found in the schema of the %s", places, kind)
		}
	}
}

func quotedWords(t *testing.T, dir string) (words []string) {
	files, err := filepath.Glob(filepath.Join(dir, "*.go"))
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range slices.DeleteFunc(files, func(name string) bool { return strings.HasSuffix(name, "_test.go") }) {
		for _, match := range quotedWord.FindAllStringSubmatch(read(t, file), -1) {
			words = append(words, match[1])
		}
	}
	return words
}
