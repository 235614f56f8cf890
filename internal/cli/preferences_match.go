package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/ppl"
	"github.com/pgepal/pgepal/internal/problem"
)

type matchOptions struct {
	policyID, preferencesID, vocabulary string
	json, xml                           bool
}

func newPreferencesMatchCommand() *cobra.Command {
	var o matchOptions
	cmd := &cobra.Command{
		Use:   "match POLICY PREFERENCES",
		Short: "Match a data handling policy with a person's preferences, without a database",
		Long: `Prints the sticky policy that both sides can agree to, in the form that 'pgepal preferences set' reads,
or else each mismatch in words. Both files are PPL's XML, or its YAML or JSON form; - is standard input.

A policy matches if its purposes lie within those allowed, if it passes data on only where that is allowed,
and if it meets every required obligation. Where the files have several sets of terms, each policy must match
every set of preferences, unless you choose among them by id.

The exit status is 0 for a match, and 1 for a mismatch or a mistake in a file.`,
		Example: `  pgepal preferences match offer.yaml preferences.yaml > sticky.yaml

  # Purposes have the hierarchy and the URIs that a vocabulary gives them
  pgepal preferences match offer.yaml preferences.xml --vocabulary examples/shop/vocabulary.xml`,
		Args: twoFiles("the company's POLICY and the person's PREFERENCES"),
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0], args[1]) },
	}
	cmd.Flags().StringVar(&o.vocabulary, "vocabulary", "", "take the hierarchy and URIs of purposes from this `FILE` (or, with -c, from the mapping's)")
	cmd.Flags().StringVar(&o.policyID, "policy-id", "", "match only the data handling policy with this `ID`")
	cmd.Flags().StringVar(&o.preferencesID, "preferences-id", "", "match only the preferences with this `ID`, or those of the rule with it")
	cmd.Flags().BoolVar(&o.json, "json", false, "print one JSON object for each policy")
	cmd.Flags().BoolVar(&o.xml, "xml", false, "print the sticky policy as PPL's XML")
	cmd.MarkFlagsMutuallyExclusive("json", "xml")
	return cmd
}

func twoFiles(which string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 2 || slices.Contains(args, "") {
			return usageError{fmt.Errorf("two files are needed: %s", which)}
		}
		return nil
	}
}

func (o matchOptions) run(cmd *cobra.Command, policyPath, preferencesPath string) error {
	if policyPath == "-" && preferencesPath == "-" {
		return usageError{errors.New("only one of the files can be standard input")}
	}
	policies, policyErr := readMatchSide(cmd, policyPath, o.policyID, ppl.Preferences)
	preferences, preferencesErr := readMatchSide(cmd, preferencesPath, o.preferencesID, ppl.Policy)
	if err := errors.Join(policyErr, preferencesErr); err != nil {
		return err
	}
	within, err := o.hierarchy(cmd, policies, preferences)
	if err != nil {
		return err
	}
	if n := len(preferences.Parts); n > 1 {
		cmd.PrintErrf("warning: %s has %d sets of preferences, and a policy must match them all; choose one with --preferences-id\n", preferences.File, n)
	}
	agreements := ppl.Agree(policies, preferences, within, time.Now())
	failed := slices.ContainsFunc(agreements, func(a ppl.Agreement) bool { return !a.Matches })
	switch out := cmd.OutOrStdout(); {
	case o.json:
		err = printJSONLines(out, agreements)
	case failed:
		printMismatches(out, agreements)
	default:
		err = printStickyPolicies(out, agreements, o.xml)
	}
	if err == nil && failed {
		return errors.New("the policy does not match the preferences")
	}
	return err
}

// readMatchSide leaves out the terms of the other side, since one document may hold both.
func readMatchSide(cmd *cobra.Command, path, id string, other ppl.Kind) (*ppl.Document, error) {
	in := cmd.InOrStdin()
	if path == "-" {
		path = "standard input"
	} else {
		f, err := os.Open(path)
		if err != nil {
			return nil, fmt.Errorf("cannot read the terms: %w", err)
		}
		defer f.Close()
		in = f
	}
	data, err := io.ReadAll(io.LimitReader(in, ppl.LargestDocument+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read the terms: %w", err)
	}
	doc, err := ppl.Read(path, data)
	if err != nil {
		return nil, err
	}
	for _, warning := range doc.Warnings {
		cmd.PrintErrln("warning:", warning)
	}
	if own := slices.DeleteFunc(slices.Clone(doc.Parts), func(p ppl.Part) bool { return p.Kind == other }); len(own) > 0 {
		doc.Parts = own
	} else {
		cmd.PrintErrf("warning: %s has only the other side's terms (%s); the policy comes first, then the preferences\n", path, other)
	}
	return doc.Choose(id)
}

// hierarchy is nil without a vocabulary. A mapping is read only if it is asked for.
func (o matchOptions) hierarchy(cmd *cobra.Command, docs ...*ppl.Document) (ppl.Within, error) {
	var purposes *engine.Hierarchy
	switch {
	case cmd.Flags().Changed("vocabulary"):
		vocabulary, err := engine.LoadVocabulary(o.vocabulary)
		if err != nil {
			return nil, err
		}
		purposes = vocabulary.Purposes()
	case cmd.Flag(configFlag).Changed:
		m, err := loadMapping(cmd)
		if err != nil {
			return nil, err
		}
		purposes = m.Policy.Vocabulary().Purposes()
	default:
		return nil, nil
	}
	for _, doc := range docs {
		warnOfUnknownPurposes(cmd, doc, purposes)
	}
	return ppl.Hierarchy(purposes), nil
}

func warnOfUnknownPurposes(cmd *cobra.Command, doc *ppl.Document, purposes *engine.Hierarchy) {
	known := purposes.IDs()
	for _, id := range purposes.IDs() {
		known = append(known, purposes.Property(id, engine.PropertyURI)...)
	}
	for _, part := range doc.Parts {
		for _, name := range part.Terms.NamedPurposes() {
			if !slices.Contains(known, name) {
				cmd.PrintErrf("warning: %s:%d: the vocabulary has no purpose %q, so that matches only itself%s\n",
					doc.File, part.Line, name, problem.Suggest(name, known))
			}
		}
	}
}

func printJSONLines[T any](out io.Writer, objects []T) error {
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	for _, object := range objects {
		if err := encoder.Encode(object); err != nil {
			return err
		}
	}
	return nil
}

func printMismatches(out io.Writer, agreements []ppl.Agreement) {
	for _, a := range agreements {
		name := "The policy"
		if a.Policy != "" {
			name = "Policy " + a.Policy
		}
		if a.Matches {
			fmt.Fprintf(out, "%s matches; --policy-id prints its sticky policy.\n", name)
		}
		for i, m := range a.Mismatches {
			if i == 0 || m.Preferences != a.Mismatches[i-1].Preferences {
				fmt.Fprintf(out, "%s does not match %s:\n", name, strings.TrimSpace("the preferences "+m.Preferences))
			}
			fmt.Fprintf(out, "  mismatch: %s\n", m.Message)
		}
	}
}

func printStickyPolicies(out io.Writer, agreements []ppl.Agreement, asXML bool) (err error) {
	var parts []ppl.Part
	comment := "# Sticky policy\n"
	for _, a := range agreements {
		parts = append(parts, ppl.Part{ID: a.Policy, Terms: *a.Sticky})
		if len(agreements) > 1 {
			comment += "# " + a.Policy + ":\n"
		}
		comment += "#   " + strings.Join(a.Sticky.Words(), "\n#   ") + "\n"
	}
	text := append([]byte(comment), ppl.WriteYAML(parts)...)
	if asXML {
		if text, err = ppl.WriteXML(parts); err != nil {
			return err
		}
	}
	_, err = out.Write(text)
	return err
}
