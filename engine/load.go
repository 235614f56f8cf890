package engine

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/epalxml"
	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/internal/problem"
)

// LoadPolicy reads and compiles a policy and the vocabulary that it refers to.
// The error lists every mistake in the two files, one a line, each with its file and line.
func LoadPolicy(path string) (*Policy, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the policy: %w", err)
	}
	var problems problem.List
	var policy *Policy
	if written := epalxml.ReadPolicy(path, data, &problems); written != nil {
		written.SHA256 = sha256.Sum256(data)
		policy = compile(written, readVocabulary(written, &problems), &problems)
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return policy, nil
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
			hint = problem.Suggest(filepath.Base(path), xmlFilesBeside(path))
		}
		problems.Add(policy.File, ref.Line, "cannot read the vocabulary: %v%s", err, hint)
		return nil
	}
	written := epalxml.ReadVocabulary(path, data, problems)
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

func xmlFilesBeside(path string) (names []string) {
	entries, _ := os.ReadDir(filepath.Dir(path)) // without them, there is only no hint
	for _, e := range entries {
		if strings.EqualFold(filepath.Ext(e.Name()), ".xml") {
			names = append(names, e.Name())
		}
	}
	return names
}
