package yamlfile

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"gopkg.in/yaml.v3"
)

const largestFile = 64 << 20

// Read returns the bytes of the file, or nil after reporting why it cannot. what is a noun, such as "mapping".
func (r *Reader) Read(what string) []byte {
	raw, err := readAtMost(r.File, largestFile+1)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	switch {
	case err != nil:
		r.FailAt(0, "cannot read the %s: %v", what, err)
	case len(raw) > largestFile:
		r.FailAt(0, "larger than %d MB, which no %s is", largestFile>>20, what)
	default:
		return raw
	}
	return nil
}

func readAtMost(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, limit))
}

// Parse returns the one YAML document in raw, or nil after reporting why there is none.
// Following the aliases of what it returns is sure to end soon. needs tells the author of an empty file what to write.
func (r *Reader) Parse(raw []byte, needs string) *yaml.Node {
	text, err := decode(raw)
	if err != nil {
		r.FailAt(0, "cannot decode the file: %v; save it as UTF-8", err)
		return nil
	}
	r.damaged = bytes.ContainsRune(text, utf8.RuneError)
	documents, err := parseYAML(text)
	switch {
	case err != nil:
		line, cause := explainSyntaxError(text, err)
		r.FailAt(line, "not valid YAML: %s", cause)
	case len(documents) == 0:
		r.FailAt(0, "the file is empty; %s", needs)
	case len(documents) > 1:
		r.Fail(documents[1], `a second YAML document starts here; remove the "---" before it`)
	case r.checkAliases(documents[0]) && r.checkTags(documents[0], loneMarks(text)):
		return documents[0]
	}
	return nil
}

// decode returns the file as UTF-8. Bytes of a legacy code page become U+FFFD, which is harmless in a comment
// and refused in a key or a value.
func decode(raw []byte) ([]byte, error) {
	// Without a byte-order mark, YAML tells UTF-16 by the zero byte of the first character.
	unmarked := unicode.UTF8
	if len(raw) >= 2 && raw[0] == 0 {
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	} else if len(raw) >= 2 && raw[1] == 0 {
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(unmarked.NewDecoder()), raw)
	if err != nil {
		return nil, err
	}
	text = bytes.ToValidUTF8(text, []byte(string(utf8.RuneError)))
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	return append(bytes.ReplaceAll(text, []byte("\r"), []byte("\n")), '\n'), nil
}

// parseYAML returns the documents that are not empty.
func parseYAML(text []byte) ([]*yaml.Node, error) {
	var documents []*yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var n yaml.Node
		if err := decoder.Decode(&n); errors.Is(err, io.EOF) {
			return documents, nil
		} else if err != nil {
			return nil, err
		}
		if len(n.Content) == 1 && !IsNull(n.Content[0]) {
			documents = append(documents, n.Content[0])
		}
	}
}
