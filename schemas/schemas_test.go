// Package schemas_test holds the JSON Schemas to the loaders and to the examples.
package schemas_test

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"gopkg.in/yaml.v3"
)

var kinds = []string{"policy", "vocabulary", "mapping"}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func compile(t *testing.T, kind string) *jsonschema.Schema {
	t.Helper()
	schema, err := jsonschema.NewCompiler().Compile(kind + ".schema.json")
	if err != nil {
		t.Fatal(err)
	}
	return schema
}

// asJSON is a YAML document as an editor sees it, or nil if it is not a map.
func asJSON(t *testing.T, text string) map[string]any {
	t.Helper()
	var document map[string]any
	if yaml.Unmarshal([]byte(text), &document) != nil {
		return nil
	}
	encoded, err := json.Marshal(document)
	if err != nil {
		t.Fatal(err)
	}
	decoded, err := jsonschema.UnmarshalJSON(bytes.NewReader(encoded))
	if err != nil {
		t.Fatal(err)
	}
	document, _ = decoded.(map[string]any)
	return document
}

// kindOf is "" for a file of another kind, and for a part of one.
func kindOf(document map[string]any) string {
	switch {
	case document["upstream"] != nil && document["logins"] != nil:
		return "mapping"
	case document["policy"] != nil && document["vocabulary"] != nil:
		return "policy"
	case document["vocabulary"] != nil:
		return "vocabulary"
	}
	return ""
}

var yamlBlock = regexp.MustCompile("(?s)```yaml\n(.*?)```")

// examples returns the YAML in the repository by its file: whole files, and the blocks in its pages.
func examples(t *testing.T) map[string][]string {
	found := map[string][]string{}
	err := filepath.WalkDir("..", func(path string, e fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case e.IsDir() && (e.Name() == "testdata" || e.Name() == "node_modules" || e.Name() == ".git"):
			return fs.SkipDir
		case filepath.Ext(path) == ".yaml":
			found[path] = []string{read(t, path)}
		case filepath.Ext(path) == ".md":
			for _, block := range yamlBlock.FindAllStringSubmatch(read(t, path), -1) {
				found[path] = append(found[path], block[1])
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return found
}

func TestEveryExampleFitsItsSchema(t *testing.T) {
	t.Parallel()
	all := examples(t)
	for _, kind := range kinds {
		schema, checked := compile(t, kind), 0
		for path, texts := range all {
			for _, text := range texts {
				if document := asJSON(t, text); kindOf(document) == kind {
					if checked++; schema.Validate(document) != nil {
						t.Errorf("%s: %v", path, schema.Validate(document))
					}
				}
			}
		}
		if checked < 2 {
			t.Errorf("only %d examples of a %s were found", checked, kind)
		}
	}
}

func TestEveryPartOfAMappingInItsReferenceFitsTheSchema(t *testing.T) {
	t.Parallel()
	schema := compile(t, "mapping")
	for _, block := range yamlBlock.FindAllStringSubmatch(read(t, "../docs/mapping.md"), -1) {
		document := asJSON(t, read(t, "../deploymap.yaml"))
		for key, value := range asJSON(t, block[1]) {
			document[key] = value
		}
		if err := schema.Validate(document); err != nil {
			t.Errorf("%s%v", block[1], err)
		}
	}
}

func TestAnEditorSeesTheUsualMistakes(t *testing.T) {
	t.Parallel()
	for file, mistakes := range map[string][][2]string{
		"policy": {
			{"default: deny", "default: no"}, {"if: minor", "iff: minor"}, {"deny: read,", ""}, {"deny: read,", "deny: read, allow: read,"},
			{"purposes: marketing", "purposes: []"}, {"deny: read,", "restrict: read,"}, {"{days: 1095}", "1095"}, {"id: sales-serves-orders", "id: sales serves"},
		},
		"vocabulary": {{"{parent: contact}", "{parents: contact}"}, {"days: integer", "days: int"}, {"min: 0}", "min: -1}"}, {"purposes:", "purpose:"}},
		"deploymap":  {{"logins:", "login:"}, {"do: log", "do: write"}, {"from: session", "from: session, value: 1"}, {"rows:", "row:"}},
	} {
		text := read(t, "../examples/shop/"+file+".yaml")
		schema := compile(t, kindOf(asJSON(t, text)))
		for _, m := range mistakes {
			if document := asJSON(t, strings.Replace(text, m[0], m[1], 1)); document == nil || schema.Validate(document) == nil {
				t.Errorf("%s with %q for %q is not seen as a mistake", file, m[1], m[0])
			}
		}
	}
}
