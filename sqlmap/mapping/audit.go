package mapping

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"gopkg.in/yaml.v3"
)

// Audit says what the journal records, when it reaches the disk, how it is sealed and how long it is kept.
type Audit struct {
	RecordAll  bool // record: all
	SyncAlways bool // sync: always

	// At most one of these says where the key is. It is not read here, so that only those who write or verify
	// the journal need have it.
	KeyVariable string // NAME, of key: ${NAME}
	KeyFile     string // key_file

	SegmentBytes int           // segment_size
	Keep         time.Duration // keep; zero is for good
}

var keyReference = regexp.MustCompile(`^\$\{([A-Za-z_]\w*)\}$`)

func (r *reader) audit(n *yaml.Node) Audit {
	s := r.section(n, "audit", "record", "sync", "key", "key_file", "segment_size", "keep")
	a := Audit{
		RecordAll:    s.choice("record", "required", "all") == "all",
		SyncAlways:   s.choice("sync", "interval", "always") == "always",
		KeyFile:      r.path(r.text(s.get("key_file"), "key_file")),
		SegmentBytes: s.size("segment_size", 64<<20),
		Keep:         r.keep(s.get("keep")),
	}
	if a.SegmentBytes < 4<<10 {
		r.fail(s.get("segment_size"), "segment_size must be at least 4kB, or nearly every record would be a file; did you leave out the unit, as in 64MB?")
	}
	if key := s.get("key"); key != nil {
		// No message quotes the value, which may be the key itself.
		if name := keyReference.FindStringSubmatch(resolve(key).Value); name == nil {
			r.fail(key, `key names an environment variable, as in key: "${PGEPAL_JOURNAL_KEY}", and is never the key itself; for a file, use key_file`)
		} else if a.KeyVariable = name[1]; a.KeyFile != "" {
			r.fail(key, "the journal has one key; keep either key or key_file")
		}
	}
	return a
}

// keep takes no minutes: whoever writes 6m may well mean months, and would lose the journal.
func (r *reader) keep(n *yaml.Node) time.Duration {
	text := r.text(n, "keep")
	if text == "" || text == "forever" {
		return 0
	}
	for suffix, unit := range map[string]time.Duration{"d": 24 * time.Hour, "h": time.Hour} {
		if number, ok := strings.CutSuffix(text, suffix); ok {
			if count, err := strconv.ParseUint(strings.TrimSpace(number), 10, 16); err == nil && count > 0 {
				return time.Duration(count) * unit
			}
		}
	}
	r.fail(n, "keep is forever, or from 1 to 65535 days or hours, such as 400d or 12h, not %q", text)
	return 0
}

// StateDir returns a mapping's state_dir and reads nothing else, so that the journal stays within reach
// when the policy is broken or a secret is not at hand.
func StateDir(path string) (string, error) { return readOnly(path, "state_dir", (*reader).stateDir) }

// AuditOf returns a mapping's audit and, like StateDir, reads nothing else.
func AuditOf(path string) (Audit, error) { return readOnly(path, "audit", (*reader).audit) }

// UpstreamOf returns a mapping's upstream and, like StateDir, reads nothing else.
func UpstreamOf(path string) (string, error) {
	return readOnly(path, "upstream", func(r *reader, n *yaml.Node) string {
		if n == nil {
			r.failAt(0, "the mapping has no upstream")
		}
		return r.upstream(n)
	})
}

func readOnly[T any](path, key string, read func(*reader, *yaml.Node) T) (value T, err error) {
	r := &reader{file: path}
	root := r.document()
	if root == nil || !is(root, yaml.MappingNode) {
		r.entries(root, "the mapping")
		return value, r.problems.Err()
	}
	var n *yaml.Node
	for _, e := range r.entries(root, "the mapping") {
		if e.name == key {
			n = e.value
		}
	}
	value = read(r, n)
	return value, r.problems.Err()
}
