/** Prints the failures and the closing line, and sets the exit status. */
export function summarise(results) {
  const having = (outcome) =>
    results.filter((result) => result.outcome === outcome && !(result.isSuite && outcome === 'passed'));
  const [passed, failed, skipped] = ['passed', 'FAILED', 'skipped'].map(having);
  for (const { place, name, detail } of failed) console.log(`\nFAILED [${place}] ${name}\n${detail}`);
  console.log(`\n${passed.length} passed, ${failed.length} failed, ${skipped.length} skipped`);
  process.exitCode = failed.length > 0 ? 1 : 0;
}
