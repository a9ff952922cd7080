import { Argument, Command } from 'commander';
import { print } from '../terminal.js';

/** Each asks `taskwarden __complete` with the words so far, and offers files where that has nothing to offer. */
const SCRIPTS: Readonly<Record<string, string>> = {
  bash: `_taskwarden() {
  local line=\${COMP_LINE:0:COMP_POINT} word words
  read -ra words <<< "$line"
  [[ $line == *' ' ]] && words+=('')
  COMPREPLY=()
  while IFS= read -r word; do
    COMPREPLY+=("$word")
  done < <("$1" __complete "\${words[@]:1}" 2>/dev/null)
}
complete -o default -F _taskwarden taskwarden`,
  zsh: `#compdef taskwarden
_taskwarden() {
  local -a offers
  offers=(\${(f)"$("\${words[1]}" __complete "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( \${#offers} )); then compadd -- "\${offers[@]}"; else _files; fi
}
compdef _taskwarden taskwarden`,
  fish: `function __taskwarden_complete
  set -l words (commandline -opc)
  set -l current (commandline -ct)
  set -l offers ($words[1] __complete $words[2..] "$current" 2>/dev/null)
  if set -q offers[1]; printf '%s\\n' $offers; else; __fish_complete_path "$current"; end
end
complete -c taskwarden -f -a '(__taskwarden_complete)'`,
};

export function completionCommand(): Command {
  return new Command('completion')
    .addArgument(new Argument('<shell>', 'the shell').choices(Object.keys(SCRIPTS)))
    .addHelpText('after', '\nAdd to ~/.bashrc:  eval "$(taskwarden completion bash)"')
    .action((shell: string) => print(SCRIPTS[shell] ?? ''));
}
