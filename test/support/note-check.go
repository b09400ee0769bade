// Usage: note-check VERIFIER-KEY <NOTES
// Opens each signed note of a JSON array with Go's own library, and prints its text as a line of JSON.
package main

import (
	"encoding/json"
	"log"
	"os"

	"golang.org/x/mod/sumdb/note"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	verifiers := note.VerifierList(must(note.NewVerifier(os.Args[1])))
	var notes []string
	must(0, json.NewDecoder(os.Stdin).Decode(&notes))
	for _, text := range notes {
		must(0, json.NewEncoder(os.Stdout).Encode(must(note.Open([]byte(text), verifiers)).Text))
	}
}
