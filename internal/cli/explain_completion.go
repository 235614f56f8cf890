package cli

import (
	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/advice"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// completeDeclarations has the shell offer the mapping's roles, and its vocabulary's purposes and user categories.
func completeDeclarations(cmd *cobra.Command) {
	for flag, choices := range map[string]func(*mapping.Mapping) []string{
		"role":          advice.NamedRoles,
		"purpose":       func(m *mapping.Mapping) []string { return m.Policy.Vocabulary().Purposes().IDs() },
		"user-category": func(m *mapping.Mapping) []string { return m.Policy.Vocabulary().UserCategories().IDs() },
	} {
		_ = cmd.RegisterFlagCompletionFunc(flag, func(cmd *cobra.Command, _ []string, _ string) ([]string, cobra.ShellCompDirective) { // the flag exists
			m, err := mapping.LoadOffline(cmd.Flag(configFlag).Value.String(), "")
			if err != nil {
				return nil, cobra.ShellCompDirectiveNoFileComp
			}
			return choices(m), cobra.ShellCompDirectiveNoFileComp
		})
	}
}
