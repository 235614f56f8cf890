package engine

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/pgepal/pgepal/engine/internal/epalxml"
	"github.com/pgepal/pgepal/engine/internal/epalyaml"
	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/internal/problem"
)

// LoadPolicy reads and compiles a policy and the vocabulary that it refers to. Each is in YAML or in EPAL's XML.
// The error lists every mistake in the two files, one a line, each with its file and line.
func LoadPolicy(path string) (*Policy, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the policy: %w", err)
	}
	return loadPolicy(path, data)
}

func loadPolicy(path string, data []byte) (*Policy, error) {
	var problems problem.List
	var policy *Policy
	if written, vocabulary := readPolicy(path, data, &problems, &problems); written != nil {
		policy = compile(written, vocabulary, &problems)
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return policy, nil
}

// readPolicy reads a policy in either form, and its vocabulary. Each is nil only if a problem has been reported.
func readPolicy(path string, data []byte, ofPolicy, ofVocabulary *problem.List) (policy *source.Policy, vocabulary *source.Vocabulary) {
	find := func(p *source.Policy) *source.Vocabulary { return readVocabulary(p, ofVocabulary) }
	if !isXML(path, data) {
		policy, vocabulary = epalyaml.ReadPolicy(path, data, signatures(), find, ofPolicy)
	} else if policy = epalxml.ReadPolicy(path, data, ofPolicy); policy != nil {
		vocabulary = find(policy)
	}
	if policy != nil {
		policy.SHA256 = sha256.Sum256(data)
	}
	return policy, vocabulary
}

var yamlKey = regexp.MustCompile(`(?m)^[\s{]*["']?(?:policy|vocabulary)["']?\s*:`)

// isXML goes by a file's content, in any encoding. Its name decides only which mistakes to report if it is neither.
func isXML(path string, data []byte) bool {
	ascii := bytes.Map(func(c rune) rune {
		if c == 0 || c > unicode.MaxASCII {
			return -1
		}
		return c
	}, data)
	if start := bytes.TrimSpace(ascii); bytes.HasPrefix(start, []byte("<")) && !bytes.HasPrefix(start, []byte("<<")) {
		return true
	}
	return strings.EqualFold(filepath.Ext(path), ".xml") && !yamlKey.Match(ascii)
}

// signatures tells the YAML form what each function takes and gives.
func signatures() epalyaml.Functions {
	named := func(s sort) epalyaml.Sort { return epalyaml.Sort{Type: s.typ.String(), Bag: s.bag} }
	all := make(epalyaml.Functions, len(functions))
	for name, f := range functions {
		signature := epalyaml.Signature{Result: named(f.result)}
		for _, p := range f.parameters {
			signature.Parameters = append(signature.Parameters, named(p))
		}
		if f.more != nil {
			signature.More = new(named(*f.more))
		}
		all[name] = signature
	}
	return all
}

// remote matches a URI with a scheme other than a drive letter, and the name of a network share.
var remote = regexp.MustCompile(`^(?:[A-Za-z][A-Za-z0-9+.-]+:|//)`)

// readVocabulary returns nil only if a problem has been reported.
func readVocabulary(policy *source.Policy, problems *problem.List) *source.Vocabulary {
	ref := policy.Vocabulary
	if ref.Location == "" {
		return nil
	}
	path, local := locate(filepath.Dir(policy.File), ref.Location)
	if !local {
		problems.Add(policy.File, ref.Line, "the vocabulary's location %q is not a local path, and nothing is ever fetched: save the vocabulary beside the policy", ref.Location)
		return nil
	}
	data, err := readRegularFile(path)
	if err != nil {
		hint := ""
		if errors.Is(err, fs.ErrNotExist) {
			hint = problem.Suggest(filepath.Base(path), filesBeside(path))
		}
		problems.Add(policy.File, ref.Line, "cannot read the vocabulary: %v%s", err, hint)
		return nil
	}
	return parseVocabulary(path, data, problems)
}

func parseVocabulary(path string, data []byte, problems *problem.List) *source.Vocabulary {
	read := epalyaml.ReadVocabulary
	if isXML(path, data) {
		read = epalxml.ReadVocabulary
	}
	written := read(path, data, problems)
	if written != nil {
		written.SHA256 = sha256.Sum256(data)
	}
	return written
}

// locate reads a location as a path, from Windows too, and else as a URI with escapes such as %20.
func locate(dir, location string) (path string, local bool) {
	location = strings.ReplaceAll(location, `\`, "/")
	if rest, ok := strings.CutPrefix(location, "file:///"); ok {
		location = "/" + rest
	}
	if remote.MatchString(location) {
		return "", false
	}
	resolve := func(name string) string {
		if filepath.IsAbs(name) {
			return name
		}
		return filepath.Join(dir, name)
	}
	path = resolve(location)
	if _, err := os.Stat(path); err != nil {
		if unescaped, err := url.PathUnescape(location); err == nil {
			path = resolve(unescaped)
		}
	}
	return path, true
}

// readRegularFile keeps a policy from pointing the engine at a device or a pipe that never ends.
func readRegularFile(path string) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	return os.ReadFile(path)
}

func filesBeside(path string) (names []string) {
	entries, _ := os.ReadDir(filepath.Dir(path)) // without them, there is only no hint
	for _, e := range entries {
		if slices.Contains([]string{".xml", ".yaml", ".yml"}, strings.ToLower(filepath.Ext(e.Name()))) {
			names = append(names, e.Name())
		}
	}
	return names
}
