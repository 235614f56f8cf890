// Package shop embeds the example shop, so that the demo works from any folder.
package shop

import "embed"

// Files holds the shop's schema, vocabulary, policy, mapping and test cases.
//
//go:embed schema.sql vocabulary.xml policy.xml deploymap.yaml cases.jsonl
var Files embed.FS
