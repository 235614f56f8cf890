package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/advice"
	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/internal/policytest"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

type policyTestOptions struct {
	policy         string
	json, allRules bool
}

func newPolicyTestCommand() *cobra.Command {
	var o policyTestOptions
	cmd := &cobra.Command{
		Use:   "test FILE",
		Short: "Check a file of requests or statements against their expected rulings",
		Long: `Decides each test of a file in YAML or JSON Lines, prints those that fail and why, and names the rules
that no test reached. Requests need no database. Statements are decided as 'pgepal explain' decides them,
against the catalog of the mapping's database, and are never run.

  policy: policy.yaml
  tests:
    - {user: sales, action: read, data: email, purpose: order-processing, ruling: allow}
    - {role: storefront, purpose: order-processing, sql: SELECT card_number FROM customers,
       ruling: deny, rule: cards-are-for-billing}

The exit status is 0 if no test fails, and 1 if one does or a file has a mistake.`,
		Example: `  pgepal policy test examples/shop/policy-tests.yaml
  pgepal policy test examples/shop/policy-tests.yaml --policy examples/shop/policy.xml --all-rules`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) != 1 || args[0] == "" {
				return usageError{errors.New("name one file of tests; a policy goes after --policy")}
			}
			if o.policy == "" && cmd.Flags().Changed("policy") {
				return usageError{errors.New("--policy needs the name of a file")}
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	cmd.Flags().StringVar(&o.policy, "policy", "", "the policy `FILE` (default: the one that the tests name, or else the mapping's)")
	cmd.Flags().BoolVar(&o.allRules, "all-rules", false, "fail if there is a rule that no test reached")
	cmd.Flags().BoolVar(&o.json, "json", false, "print one JSON object for each test, and then one with the totals")
	return cmd
}

// testTotals is the last line of --json.
type testTotals struct {
	Passed    int      `json:"passed"`
	Failed    int      `json:"failed"`
	Skipped   int      `json:"skipped"`
	Unreached []string `json:"unreached_rules"`
}

func (o policyTestOptions) run(cmd *cobra.Command, path string) error {
	file, err := policytest.Load(path)
	if err != nil {
		return err
	}
	target, err := o.open(cmd, file)
	if err != nil {
		return err
	}
	if target.Offline != nil {
		defer target.Offline.Close()
	}
	policy := target.Policy
	for _, warning := range policy.Warnings(time.Now()) {
		cmd.PrintErrln("warning:", warning)
	}
	results, err := file.Run(cmd.Context(), target)
	if err != nil {
		return err
	}
	return o.report(cmd.OutOrStdout(), policy, results)
}

func (o policyTestOptions) report(out io.Writer, policy *engine.Policy, results []policytest.Result) (err error) {
	counts := map[string]int{}
	for _, r := range results {
		counts[r.Result]++
	}
	totals := testTotals{counts[policytest.Passed], counts[policytest.Failed], counts[policytest.Skipped], []string{}}
	unreached := policytest.Unreached(policy, results)
	for _, rule := range unreached {
		totals.Unreached = append(totals.Unreached, rule.ID)
	}
	if o.json {
		err = errors.Join(printJSONLines(out, results), printJSONLines(out, []testTotals{totals}))
	} else {
		printTestResults(out, policy, results)
		printTestTotals(out, policy, unreached, totals)
	}
	switch {
	case totals.Failed > 0:
		return fmt.Errorf("%s failed", counted(int64(totals.Failed), "test", "tests"))
	case o.allRules && len(unreached) > 0:
		return fmt.Errorf("no test reached %s", counted(int64(len(unreached)), "rule", "rules"))
	}
	return err
}

// open reads the mapping only if it is needed, and connects only for statements.
func (o policyTestOptions) open(cmd *cobra.Command, file *policytest.File) (target policytest.Target, err error) {
	policyPath := cmp.Or(o.policy, file.Policy)
	if policyPath != "" && !file.NeedsDatabase() {
		target.Policy, err = engine.LoadPolicy(policyPath)
		return target, err
	}
	path, err := mappingOfTests(cmd, file)
	if err != nil {
		return target, err
	}
	if !file.NeedsDatabase() {
		// Requests need only the policy, and so none of the secrets that the mapping takes from the environment.
		draft, err := mapping.Inspect(path)
		if draft == nil || draft.Policy == nil {
			return target, err
		}
		return policytest.Target{Policy: draft.Policy}, nil
	}
	if policyPath == "" {
		target.Mapping, err = mapping.Load(path)
	} else {
		target.Mapping, err = mapping.LoadWith(path, policyPath)
	}
	if err != nil {
		return target, err
	}
	target.Policy = target.Mapping.Policy
	target.Offline, err = enforce.OpenOffline(cmd.Context(), target.Mapping)
	return target, err
}

// mappingOfTests takes that of -c, or the one that the tests name, or the one here, or the one beside the tests.
func mappingOfTests(cmd *cobra.Command, file *policytest.File) (string, error) {
	given := cmd.Flag(configFlag).Changed
	if file.Mapping != "" && !given {
		return file.Mapping, nil
	}
	path, err := configPath(cmd)
	if err == nil {
		return path, nil
	}
	beside := filepath.Join(filepath.Dir(file.Path), defaultConfig)
	if _, absent := os.Stat(beside); absent == nil && !given {
		return beside, nil
	}
	if file.NeedsDatabase() {
		return "", fmt.Errorf("tests of statements need a mapping: %w", err)
	}
	return "", fmt.Errorf("neither the tests nor --policy name a policy, so it is the mapping's: %w", err)
}

func printTestResults(out io.Writer, policy *engine.Policy, results []policytest.Result) {
	rules := map[string]*engine.Rule{}
	for _, rule := range policy.Rules() {
		rules[rule.ID] = rule
	}
	for _, r := range results {
		if r.Warning != "" {
			fmt.Fprintf(out, "%s:%d: warning: %s\n", r.File, r.Line, inert(r.Warning))
		}
		if r.Result == policytest.Passed {
			continue
		}
		lines := r.Problems
		if r.Message != "" {
			lines = append(lines, "because "+r.Message)
		}
		for _, id := range r.Rules {
			if rule := rules[id]; rule != nil && r.Result == policytest.Failed {
				lines = append(lines, fmt.Sprintf("rule %s (%s:%d): %s", id, policy.File(), rule.Line, advice.RuleInWords(policy, rule)))
			}
		}
		fmt.Fprintf(out, "%s:%d: %s: %s\n", r.File, r.Line, r.Result, inert(strings.Join(strings.Fields(r.Name), " ")))
		for _, line := range lines {
			fmt.Fprintf(out, "    %s\n", inert(line))
		}
	}
}

func printTestTotals(out io.Writer, policy *engine.Policy, unreached []*engine.Rule, totals testTotals) {
	for _, rule := range unreached {
		fmt.Fprintf(out, "%s:%d: no test reached the rule %s\n", policy.File(), rule.Line, rule.ID)
	}
	fmt.Fprintf(out, "%d passed, %d failed", totals.Passed, totals.Failed)
	if totals.Skipped > 0 {
		fmt.Fprintf(out, ", %d skipped", totals.Skipped)
	}
	all := len(policy.Rules())
	fmt.Fprintf(out, "; %d of %s reached\n", all-len(unreached), counted(int64(all), "rule", "rules"))
}
