package cli

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/obligations"
)

func newDecideCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "decide [--policy FILE]",
		Short: "Answer EPAL requests from standard input, without a database",
		Long: `Reads one JSON request a line, and prints one JSON answer for each at once.

A request has the lists user_categories, data_categories, purposes and actions. It asks whether any one
of the user categories may do all of the rest. It may have containers, whose values are lists of strings.
The container epal needs no definition: its list met has the requirements that are met, each as the
policy writes it, and its list project has the project. Both are empty unless they are given.
An answer's ruling is allow, deny, not-applicable or error.

The exit status is 0 whatever the rulings, and 1 if the policy has a mistake or a line is not a request.`,
		Example: `  echo '{"user_categories":["billing"],"data_categories":["payment-card"],"purposes":["payment"],"actions":["read"]}' |
    pgepal decide --policy examples/shop/policy.xml

  # Check a policy and its vocabulary
  pgepal decide --policy examples/shop/policy.xml < /dev/null`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return usageError{fmt.Errorf("unexpected argument %q: name the policy with --policy, and give requests on standard input", args[0])}
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			policy, err := policyToDecideBy(cmd, path)
			if err != nil {
				return err
			}
			for _, warning := range policy.Warnings(time.Now()) {
				cmd.PrintErrln("warning:", warning)
			}
			return decideLines(policy, cmd.InOrStdin(), cmd.OutOrStdout())
		},
	}
	cmd.Flags().StringVar(&path, "policy", "", "the policy `FILE` (default: the one that the mapping names)")
	cmd.Flags().Bool("json", false, "has no effect: the answers are always JSON")
	return cmd
}

func policyToDecideBy(cmd *cobra.Command, path string) (*engine.Policy, error) {
	if path != "" {
		return engine.LoadPolicy(path)
	}
	if cmd.Flags().Changed("policy") {
		return nil, usageError{errors.New("--policy needs the name of a file")}
	}
	m, err := loadMapping(cmd)
	if err != nil {
		return nil, fmt.Errorf("without --policy, the policy is the mapping's: %w", err)
	}
	return m.Policy, nil
}

type decideAnswer struct {
	Ruling       string                   `json:"ruling"`
	UserCategory string                   `json:"user_category,omitempty"`
	Rules        []string                 `json:"rules"`
	Obligations  []obligations.Obligation `json:"obligations"`
	Message      string                   `json:"message,omitempty"`
}

func newDecideAnswer(d engine.CompoundDecision) decideAnswer {
	answer := decideAnswer{
		Ruling:       d.Ruling.String(),
		UserCategory: d.UserCategory,
		Rules:        append([]string{}, d.Rules...),
		Obligations:  []obligations.Obligation{},
	}
	for _, m := range d.Obligations {
		answer.Obligations = append(answer.Obligations, obligations.Obligation{ID: m.ID, Parameters: m.Parameters, Rules: m.Rules})
	}
	if d.Err != nil {
		answer.Message = d.Err.Error()
	}
	return answer
}

// decideLines answers a malformed line too, so that a caller can pair answers with requests by counting.
func decideLines(policy *engine.Policy, in io.Reader, out io.Writer) error {
	lines := bufio.NewScanner(requestsInUTF8(in))
	lines.Buffer(nil, math.MaxInt)
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	var first error
	malformed := 0
	for number := 1; lines.Scan(); number++ {
		line := bytes.Trim(lines.Bytes(), "\ufeff \t\r")
		if len(line) == 0 {
			continue
		}
		var decision engine.CompoundDecision
		if request, containers, err := parseRequest(line); err != nil {
			decision = engine.CompoundDecision{Ruling: engine.Error, Err: fmt.Errorf("line %d: %w", number, err)}
			first, malformed = cmp.Or(first, decision.Err), malformed+1
		} else {
			decision = policy.DecideCompound(request, containers)
		}
		if err := encoder.Encode(newDecideAnswer(decision)); err != nil {
			return err
		}
	}
	switch {
	case lines.Err() != nil:
		return fmt.Errorf("reading the requests: %w", lines.Err())
	case malformed > 1:
		return fmt.Errorf("%d lines are not requests; the first is %w", malformed, first)
	}
	return first
}

// requestsInUTF8 also knows UTF-16 without a byte-order mark, by the zero byte that comes with the first character.
func requestsInUTF8(in io.Reader) io.Reader {
	buffered := bufio.NewReader(in)
	unmarked := encoding.Nop
	start, err := buffered.Peek(2)
	switch {
	case err != nil:
		return io.MultiReader(bytes.NewReader(start), failingReader{err})
	case start[0] == 0:
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case start[1] == 0:
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return transform.NewReader(buffered, unicode.BOMOverride(unmarked.NewDecoder()))
}

// failingReader repeats an error that has been taken from a reader: a terminal reports its end only once.
type failingReader struct{ err error }

func (r failingReader) Read([]byte) (int, error) { return 0, r.err }

type requestContainers map[string]map[string][]string

func (c requestContainers) Container(id string) (map[string][]string, error) {
	if instance, ok := c[id]; ok {
		return instance, nil
	}
	return nil, engine.ErrMissingContainer
}

// parseRequest goes token by token. json.Unmarshal would take null for "", and the last of two equal keys.
func parseRequest(line []byte) (request engine.CompoundRequest, containers requestContainers, err error) {
	if !utf8.Valid(line) {
		return request, nil, errors.New("not UTF-8: save the requests as UTF-8 or UTF-16")
	}
	if err := json.Unmarshal(line, new(json.RawMessage)); err != nil {
		return request, nil, fmt.Errorf("not JSON: %w; write each request on one line", err)
	}
	lists := map[string]*[]string{
		"user_categories": &request.UserCategories, "data_categories": &request.DataCategories,
		"purposes": &request.Purposes, "actions": &request.Actions,
	}
	containers = requestContainers{}
	d := requestDecoder{json.NewDecoder(bytes.NewReader(line))}
	d.UseNumber()
	err = d.object("a request", func(field string) (err error) {
		if list := lists[field]; list != nil {
			*list, err = d.list(field)
			return err
		}
		if field != "containers" {
			return fmt.Errorf("unknown field %.80q%s", field, problem.Suggest(field, append(slices.Collect(maps.Keys(lists)), "containers")))
		}
		return d.object(field, func(id string) error {
			containers[id] = map[string][]string{}
			return d.object("container "+id, func(attribute string) (err error) {
				containers[id][attribute], err = d.list(id + "." + attribute)
				return err
			})
		})
	})
	return request, containers, err
}

// requestDecoder reads a line that is known to be JSON.
type requestDecoder struct{ *json.Decoder }

// object takes null for an empty object only as the value of containers, which is how many encoders leave it out.
func (d requestDecoder) object(what string, member func(key string) error) error {
	switch token, _ := d.Token(); {
	case token == nil && what == "containers":
		return nil
	case token != json.Delim('{'):
		return fmt.Errorf("%s must be a JSON object", what)
	}
	seen := map[string]bool{}
	for d.More() {
		token, _ := d.Token()
		key, _ := token.(string)
		if seen[key] {
			return fmt.Errorf("%s has %.80q twice", what, key)
		}
		seen[key] = true
		if err := member(key); err != nil {
			return err
		}
	}
	_, err := d.Token()
	return err
}

func (d requestDecoder) list(what string) ([]string, error) {
	var items []any
	err := d.Decode(&items)
	texts := make([]string, 0, len(items))
	for _, item := range items {
		if text, ok := item.(string); ok {
			texts = append(texts, text)
		}
	}
	if err != nil || len(texts) < len(items) {
		return nil, fmt.Errorf(`%s must be a list of strings, each in quotes: ["…"]`, what)
	}
	return texts, nil
}
