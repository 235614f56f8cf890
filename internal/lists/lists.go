// Package lists keeps short slices as ordered sets.
package lists

import "slices"

// With returns a list followed by those of the items that it lacks. It never writes to the list's array.
func With[T comparable](list []T, items ...T) []T {
	list = slices.Clip(list)
	for _, item := range items {
		if !slices.Contains(list, item) {
			list = append(list, item)
		}
	}
	return list
}
