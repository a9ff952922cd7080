import type { JsonObject } from '@bufbuild/protobuf';
import type * as wire from '../../gen/taskwarden/v1/run_pb.js';
import type { OpenWait, Question } from '../../model/waits.js';
import { timestamp } from './time.js';

export function waitMessage(wait: OpenWait): wire.Wait {
  return {
    $typeName: 'taskwarden.v1.Wait',
    name: wait.name,
    childRunId: wait.childId ?? '',
    joined: wait.joined ?? false,
    batchId: wait.batchId ?? '',
    question: wait.question && questionMessage(wait.question),
    until: timestamp(wait.dueAt),
  };
}

function questionMessage(question: Question): wire.Question {
  return {
    $typeName: 'taskwarden.v1.Question',
    text: question.text,
    schema: question.schema as JsonObject | undefined,
    approver: question.approver,
    askedAt: timestamp(question.askedAt),
    expiresAt: timestamp(question.expiresAt),
  };
}
