// Package syntax reads what users type: numbers and sizes, KEY=VALUE assignments,
// conditions and record operations. It needs no target: a value whose type only the
// device knows stays a [client.Literal]. The help for each form is beside its parser.
package syntax
