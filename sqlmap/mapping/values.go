package mapping

import (
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"gopkg.in/yaml.v3"
)

// choice returns one of the options, or "".
func (s section) choice(key string, options ...string) string {
	return s.r.yaml().Choice(s.get(key), key, options...)
}

func (s section) flag(key string) bool { return s.r.yaml().Flag(s.get(key), key) }

func (s section) count(key string, fallback int) int {
	n := s.get(key)
	text := s.r.text(n, key)
	if text == "" {
		return fallback
	}
	value, err := strconv.ParseInt(strings.ReplaceAll(text, "_", ""), 10, 32)
	if err != nil || value < 1 {
		s.r.fail(n, "%s is a whole number above zero, such as %d, not %q", key, fallback, text)
	}
	return int(value)
}

var sizePattern = regexp.MustCompile(`^(\d+(?:\.\d{1,2})?)\s*(?:([kmg])i?)?b?$`)

// size reads bytes. Units are powers of 1024, as in postgresql.conf.
func (s section) size(key string, fallback int) int {
	const largestMessage = 1 << 30 // PostgreSQL's own limit
	n := s.get(key)
	text := s.r.text(n, key)
	if text == "" {
		return fallback
	}
	var value float64
	if match := sizePattern.FindStringSubmatch(strings.ToLower(strings.ReplaceAll(text, "_", ""))); match != nil {
		value, _ = strconv.ParseFloat(match[1], 64) // out of range is infinite, which is refused below
		value *= map[string]float64{"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30}[match[2]]
	}
	if value < 1 || value > largestMessage {
		s.r.fail(n, "%s is a size from 1 byte to 1GB, such as 65536, 512kB or 64MB, not %q", key, text)
		return fallback
	}
	return int(value)
}

// postgresUnits lets a duration be written as in postgresql.conf.
var postgresUnits = strings.NewReplacer(" ", "", "min", "m")

func (s section) duration(key string, fallback time.Duration) time.Duration {
	n := s.get(key)
	text := s.r.text(n, key)
	if text == "" {
		return fallback
	}
	value, err := time.ParseDuration(postgresUnits.Replace(text))
	if err != nil || value < 0 {
		s.r.fail(n, "%s is a duration with its unit, such as 500ms, 30s, 5m or 1h, not %q", key, text)
		return fallback
	}
	return value
}

// hostPort checks an address to listen on. Port 0 asks for a free one.
func (r *reader) hostPort(n *yaml.Node, text string) string {
	if text == "" {
		return ""
	}
	_, port, err := net.SplitHostPort(text)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		r.fail(n, "listen is a host and a port up to 65535, such as 127.0.0.1:6543 or \"[::1]:6543\", not %q", text)
	}
	return text
}

var variablePattern = regexp.MustCompile(`\$\{(?:([A-Za-z_]\w*)\})?`)

// secret is text with each ${NAME} replaced from the environment. What it returns must appear in no message.
// For a lesser use than the least that needs it, it is empty if a variable is not set.
func (r *reader) secret(n *yaml.Node, what string, least use) string {
	text, complete := r.text(n, what), true
	expanded := variablePattern.ReplaceAllStringFunc(text, func(reference string) string {
		name := strings.Trim(reference, "${}")
		value, set := os.LookupEnv(name)
		if name == "" {
			r.fail(n, "%s has a ${ that is not of the form ${NAME}, with only letters, digits and _ in the name", what)
		} else if !set && r.use <= least {
			r.fail(n, "%s needs the environment variable %s, which is not set; export it before starting pgepal", what, name)
		}
		complete = complete && set
		return value
	})
	if !complete {
		return ""
	}
	if expanded = strings.TrimSpace(expanded); expanded == "" && text != "" {
		r.fail(n, "%s is empty, because %s is", what, text)
	}
	return expanded
}
