#!/usr/bin/env node
import { Command } from 'commander';
import { serveCommand } from './serve.js';
import { tokenCommand } from './token.js';

await new Command('taskwarden').addCommand(serveCommand()).addCommand(tokenCommand()).parseAsync();
