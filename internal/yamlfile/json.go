package yamlfile

import (
	"bytes"
	"encoding/json"
	"regexp"
	"strconv"

	"gopkg.in/yaml.v3"
)

var jsonString = regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)

// FromJSON rewrites what JSON has and the YAML library lacks: \/, surrogate pairs and tabs. Lines stay where they are.
// Anything that is not JSON is returned as it is.
func FromJSON(data []byte) []byte {
	if !json.Valid(bytes.TrimPrefix(data, []byte("\ufeff"))) {
		return data
	}
	return bytes.ReplaceAll(jsonString.ReplaceAllFunc(data, func(quoted []byte) []byte {
		var text string
		if !bytes.ContainsRune(quoted, '\\') || json.Unmarshal(quoted, &text) != nil {
			return quoted
		}
		return []byte(strconv.Quote(text))
	}), []byte("\t"), []byte(" "))
}

// JSONLines returns a node for each line, if the first line that is not blank is a whole JSON object.
func (r *Reader) JSONLines(raw []byte) (objects []*yaml.Node, is bool) {
	text, err := decode(raw)
	if err != nil {
		return nil, false
	}
	number := 0
	for line := range bytes.Lines(text) {
		number++
		if line = bytes.Trim(line, "\ufeff \t\n"); len(line) == 0 {
			continue
		}
		err := json.Unmarshal(line, new(map[string]json.RawMessage))
		var document yaml.Node
		if err == nil {
			is, err = true, yaml.Unmarshal(FromJSON(line), &document)
		}
		switch {
		case !is:
			return nil, false
		case err != nil:
			r.FailAt(number, "not a JSON object: %v; write each on one line", err)
		default:
			objects = append(objects, onLine(document.Content[0], number))
		}
	}
	r.damaged = bytes.ContainsRune(text, '\ufffd')
	return objects, is
}

func onLine(n *yaml.Node, line int) *yaml.Node {
	n.Line = line
	for _, child := range n.Content {
		onLine(child, line)
	}
	return n
}
